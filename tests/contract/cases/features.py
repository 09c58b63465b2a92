import timbre_torch as tt
from tests.contract.case import Case
from tests.contract.cases.frame_features import SOME_STAGES_IDLE
from tests.contract.cases.toolbox import as_table

RATE = 11025  # as for the tract model, which is slower where frames lie between samples
# Tracing takes 25 ms for each operator, and all five sets have 7000. Each set's summary has a case
# of its own, so these take a few features from each path that is left.
JOINED = ["cqt.*_2.mean", "mps.scale_1_rate_*"]
ROBUST_TOOLBOX = [
    "toolbox.envelope.attack",
    "toolbox.envelope.release",
    "toolbox.stft_power.centroid.*",
    "toolbox.stft_power.centroid.std",
]
ROBUST_PATHS = [
    *JOINED,
    "auditory.spectrum_1?",
    "auditory.spectral_*",
    *ROBUST_TOOLBOX,
    "tract.*",
]


def case(name, traced=None, exceptions=(), **options):
    table = as_table(tt.TimbreFeatures(RATE, **options).descriptions)
    if options.get("robust"):
        # The weighted statistics have true gradients, and gain counts for nothing.
        stepped = (".rolloff.", ".zero_crossing_rate.")
        smooth = [i for i, n in enumerate(table["features"]) if not any(x in n for x in stepped)]
        table["smooth"] = lambda outputs: {"output": outputs["output"][..., smooth]}
        table["gain"] = {"output": 0}
    return Case(
        name,
        tt.TimbreFeatures,
        options=options,
        bad_options={
            "sets": ["visual"],
            "features": ["x*"],
            "options": {"visual": {}},
            "robust": 1,
        },
        rate=RATE,
        exceptions=dict(exceptions),
        # The sets' sizes add up. Each has a case of its own, with the usual limit.
        fft_sizes=2 * Case.fft_sizes,
        finite_step=1e-5 if options.get("robust") else Case.finite_step,
        traced=traced and case(name, **{**options, "features": traced}),
        **table,
    )


CASES = [
    case("TimbreFeatures", traced=JOINED),
    # tests/robust/test_contract.py has the lines that every robust feature must keep by itself.
    case(
        "TimbreFeatures(robust)",
        ROBUST_TOOLBOX,
        SOME_STAGES_IDLE,
        features=ROBUST_PATHS,
        robust=True,
    ),
]
