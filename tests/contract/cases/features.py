import timbre_torch as tt
from tests.contract.case import Case
from tests.contract.cases.toolbox import as_table

CASES = [
    Case(
        "TimbreFeatures",
        tt.TimbreFeatures,
        bad_options={"sets": ["visual"], "features": ["x*"], "options": {"visual": {}}},
        rate=11025,  # as for the tract model, which is slower where frames lie between samples
        # The sets' sizes add up. Each has a case of its own, with the usual limit.
        fft_sizes=2 * Case.fft_sizes,
        **as_table(tt.TimbreFeatures(16000).descriptions),
    ),
]
