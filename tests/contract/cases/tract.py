from dataclasses import replace

from tests.contract.case import Case, as_channels, named, names_of
from timbre_torch.tract.average import TractAverage
from timbre_torch.tract.center_surround import CenterSurround
from timbre_torch.tract.distances import CorrelationDistances
from timbre_torch.tract.filterbank import GammachirpFilterbank
from timbre_torch.tract.model import TractFeatures


class PairCase(Case):
    """For a layer that takes two maps."""

    def run(self, layer, signal, lengths=None):
        return named(layer((signal, signal), lengths=lengths))


DISTANCES = CorrelationDistances(
    time=[6.3, 5.4, 4.6, 3.3, 2.5, 1.8], down=[2.4, 2.4, 1.7, 1.6, 1.4, 1.3], up=[1.5] * 6
)
ON_MAPS = {
    "options": {"distances": DISTANCES},
    "feed": as_channels,
    "rate": 4410,
    "takes_rate": False,
}
BANK_OPTIONS = {
    "frame_rate": 0,
    "channels": 1,
    "min_frequency": 0,
    "max_frequency": 20,
    "spacing": "mel",
    "filter_scale": 0,
}
REACHES = {"pattern_reach": 0, "tract_reach": -1}
MODEL = Case(
    "TractFeatures",
    TractFeatures,
    gain={"cochleagram": 1, "pulse": 0, "tone": 0, "pulsality": 0, "tonality": 0, "noisiness": 0},
    bad_options={
        **BANK_OPTIONS,
        **REACHES,
        "threshold": 1,
        "gate_db": 0,
        "gate_slope": 0,
        "floor_db": -80,
    },
    rate=11025,  # the bank's own case has frames between samples, which take longer
    framed=("cochleagram", "pulse", "tone"),
    # In silence, the tone tract reads the floor's slight curvature.
    levels=("cochleagram", "tone"),
    # The logarithm of a share of 1 is 0, give or take float32's step of 1.2e-7.
    least_scale=lambda name, _: 0.01 if name in ("pulsality", "tonality", "noisiness") else None,
    needs_whole_item="`floor_db` counts from the item's strongest cells",
)
CASES = [
    Case(
        "GammachirpFilterbank",
        GammachirpFilterbank,
        {"output": 1},
        options={"channels": 30},
        bad_options=BANK_OPTIONS,
        # A lone frame lies before the causal filters respond, at 1/4000 of a click's peak of 6.
        # It has that peak's rounding errors; the bank's own tests check it in float64.
        least_scale=lambda name, expected: 0.1 if expected.shape[-1] == 1 else None,
    ),
    Case(
        "CenterSurround",
        CenterSurround,
        {"time": 1, "frequency": 1},
        bad_options={"distances": 2.0},
        framed=("time", "frequency"),
        **ON_MAPS,
    ),
    PairCase(
        "TractAverage",
        TractAverage,
        {"pulse": 1, "tone": 1},
        bad_options={"distances": 2.0, **REACHES},
        framed=("pulse", "tone"),
        **ON_MAPS,
    ),
    MODEL,
    replace(
        MODEL,
        name="TractFeatures.summary",
        method="summary",
        gain={"output": 0},
        framed=(),
        features=names_of(TractFeatures.summary_features),
    ),
]
