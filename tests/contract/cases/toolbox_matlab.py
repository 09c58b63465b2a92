"""The layers that take `conventions="matlab"`, with the exceptions of docs/toolbox-matlab.md."""

from dataclasses import replace

from tests.contract.cases import toolbox

CIRCULAR = {"test_the_end_does_not_wrap": "the program's analytic signal is circular"}
WHOLE_FRAMES = {"test_the_frames_reach_the_end": "the program keeps only the frames that fit"}
WHOLE_FFT = {"test_fft_sizes": "one FFT takes the whole sound"}
OVER_MINUTES = "test_work_and_memory_are_linear_in_duration[minutes"
DOUBLING = {OVER_MINUTES: "FFT sizes go up by octaves"}
SETTINGS = {
    "options": {"conventions": "matlab"},
    "rate": 8000,
    "feed": lambda signal: signal.double(),  # as the docs ask
    "traced_sizes": ((0.3, 3), (0.3137, 2)),  # each octave of lengths has a graph of its own
}
STAND_INS = (
    "attack decay release log_attack_time attack_slope decrease_slope effective_duration "
    "modulation_frequency modulation_amplitude"
)


def as_in_matlab(name, *exceptions, **changes):
    (case,) = (case for case in toolbox.CASES if case.name == name)
    return replace(
        case,
        name=f"{name}(matlab)",
        **SETTINGS,
        exceptions={test: why for group in exceptions for test, why in group.items()},
        needs_whole_item="" if name == "FramedSignal" else WHOLE_FFT["test_fft_sizes"],
        **changes,
    )


def is_smooth(name):
    return toolbox.is_smooth(name) and name.removeprefix("envelope.") not in STAND_INS.split()


CASES = [
    as_in_matlab("TemporalEnvelope", CIRCULAR, WHOLE_FFT, DOUBLING),
    as_in_matlab("FramedSignal", WHOLE_FRAMES),
    as_in_matlab("STFTSpectrogram", CIRCULAR, WHOLE_FRAMES, WHOLE_FFT),
    as_in_matlab("ERBSpectrogram", WHOLE_FRAMES, WHOLE_FFT, gain={"output": 0.5}),
    as_in_matlab("GammatoneSpectrogram", WHOLE_FRAMES, WHOLE_FFT, DOUBLING, gain={"output": 0.5}),
    as_in_matlab(
        "TimbreToolbox",
        CIRCULAR,
        WHOLE_FRAMES,
        WHOLE_FFT,
        {
            "test_an_item_gets_what": "in digital silence, the bands hold rounding errors",
            "test_gain_acts": "the program's floors are absolute",
            "test_the_input_sets_the_precision": "the fourth root lifts float32's rounding errors",
            OVER_MINUTES: "the search for the tremolo is quadratic",
        },
        traced=toolbox.part_of_summary("envelope.*", "stft_power.[fv]*", **SETTINGS),
        finite_step=1e-4,  # the fourth root of a quiet band's power lifts rounding errors
        smooth=lambda outputs: {name: x for name, x in outputs.items() if is_smooth(name)},
    ),
]
