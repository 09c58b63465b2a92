"""The presets of the distance. Each has its own components, and weights for them."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from timbre_torch.distance import components, general, shipped

AnyProfiles: TypeAlias = components.Profiles | general.GeneralProfiles
AnyProfiler: TypeAlias = components.Profiler | general.GeneralProfiler


class Preset(NamedTuple):
    profiler: Callable[[float], AnyProfiler]
    """Takes the sample rate."""
    weights: dict[str, float]
    """In the order of the profiles."""
    meanings: dict[str, str]
    directions: dict[str, str]


PRESETS = {
    "orchestral": Preset(
        components.Profiler, shipped.ORCHESTRAL, components.MEANINGS, components.DIRECTIONS
    ),
    "general": Preset(
        general.GeneralProfiler, shipped.GENERAL, general.MEANINGS, general.DIRECTIONS
    ),
}
DEFAULT_PRESET = "orchestral"
