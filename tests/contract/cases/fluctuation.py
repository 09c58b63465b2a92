from tests.contract.case import Case
from timbre_torch.psychoacoustics.fluctuation import FluctuationStrength

CASES = [
    Case(
        "FluctuationStrength",
        FluctuationStrength,
        gain={"specific": 0.2, "instantaneous": 0.2, "overall": 0.2},
        bad_options={"full_scale_db": 1e9},
        framed=("specific", "instantaneous"),
        # A sound of a few samples reads next to nothing.
        least_scale=lambda name, expected: 1e-3,
        exceptions={
            "test_gain_acts_as_documented": "the threshold of hearing bends the power law",
            **{
                f"test_the_end_does_not_wrap_round_to_the_start[{seconds}-": "it is in the context"
                for seconds in (1.0, 1.49)
            },
        },
    )
]
