import timbre_torch as tt
from tests.contract.case import Case

# A few from each set, faster and slower than the output, with the power of the gain in each.
GAINS = {
    "auditory.envelope": 0.5,
    "auditory.roughness": 0,
    "toolbox.envelope.rms": 1,
    "toolbox.stft_power.centroid": 0,
    "cqt.coefficient_1": 2,
    "cqt.coefficient_2": 0,
    "tract.tonality": 0,
}
TRACED = ["toolbox.envelope.rms", "cqt.coefficient_2"]
SOME_STAGES_IDLE = dict.fromkeys(
    ("test_every_parameter_gets_a_gradient", "test_training_after_inference_mode[trainable"),
    "stages that no chosen feature needs keep their parameters; see tests/features",
)


class ByRow(Case):
    """Each row is an output, so that it is judged on its own scale."""

    def run(self, layer, signal, lengths=None):
        return dict(zip(layer.names, layer(signal, lengths).unbind(-2), strict=True))


CASES = [
    ByRow(
        "FrameFeatures",
        tt.FrameFeatures,
        GAINS,
        options={"features": list(GAINS)},
        bad_options={"sets": ["mps"], "features": ["x*"], "frame_rate": 0, "options": {"x": {}}},
        framed=tuple(GAINS),
        rate=11025,
        # The analysers are traced in their own cases.
        traced=ByRow("part", tt.FrameFeatures, GAINS, options={"features": TRACED}, rate=11025),
        fft_sizes=2 * Case.fft_sizes,
        needs_whole_item="floors count from the item's peak",
        exceptions=SOME_STAGES_IDLE,
    ),
]
