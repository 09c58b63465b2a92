import timbre_torch as tt
from tests.contract.case import Case

CASES = [
    Case(
        "TimbreFeatures",
        tt.TimbreFeatures,
        gain={"output": 0},
        bad_options={"sets": ["visual"], "features": ["x*"], "options": {"visual": {}}},
        framed=(),
        is_table=True,
    ),
]
