from tests.contract.case import Case
from timbre_torch.mps.bubble import Bubble
from timbre_torch.mps.filter import ModulationFilter
from timbre_torch.mps.spectrum import ModulationPowerSpectrum


class WithSummary(Case):
    """The bubbles that learn act on the summary alone, so it is checked beside the spectrum."""

    def run(self, layer, signal, lengths=None):
        return {"spectrum": layer(signal, lengths), "summary": layer.summary(signal, lengths)}


class SampleBySample(Case):
    """The output is a waveform, whereas the layer's frames are those of its spectrogram."""

    def build(self, rate=None, **options):
        return self.layer(self.rate if rate is None else rate, **{**self.options, **options})


PLANE_OPTIONS = {"window": 0, "hop": 1, "segment": -1}
FILTER_OPTIONS = {**PLANE_OPTIONS, "bubble": (1, 2), "iterations": 2.5, "momentum": 2, "seed": -1}
CASES = [
    WithSummary(
        "ModulationPowerSpectrum",
        ModulationPowerSpectrum,
        gain={"spectrum": 1, "summary": 0},
        # Short enough that the contract's longer sounds span several segments.
        options={"segment": 0.5},
        bad_options=PLANE_OPTIONS,
        framed=(),
    ),
    Case(
        "ModulationFilter.spectrogram",
        ModulationFilter,
        gain={"output": 1},
        options={"bubble": Bubble(4, 20)},
        bad_options=FILTER_OPTIONS,
        method="spectrogram",
    ),
    # Each iteration amplifies rounding errors. The model's own tests run all 25 in float64.
    SampleBySample(
        "ModulationFilter",
        ModulationFilter,
        gain={"output": 1},
        options={"iterations": 2},
        bad_options=FILTER_OPTIONS,
        takes_rate=False,
        needs_whole_item="each iteration carries phases further along the sound",
    ),
]
