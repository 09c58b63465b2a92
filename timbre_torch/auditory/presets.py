"""The constants of the roughness stage."""

from dataclasses import dataclass
from typing import Literal

# Where the curves over carrier frequency have their knots, in hertz.
KNOTS = (125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0)
_FLAT = (1.0,) * len(KNOTS)


@dataclass(frozen=True)
class Tuning:
    """H as a smooth band-pass curve over modulation frequency, given at each of `KNOTS`."""

    corner: tuple[float, ...]
    """Where its two straight slopes meet, in hertz."""
    rise: tuple[float, ...]
    """The exponent of modulation frequency below the corner."""
    fall: tuple[float, ...]
    """The same above the corner, without its minus sign."""
    knee: float
    """How round the corner is, in octaves."""


@dataclass(frozen=True)
class Preset:
    band_weights: tuple[float, ...]
    """H for the bands from `first_band` to 14."""
    first_band: int
    """The lowest modulation band that counts as roughness."""
    neighbours: Literal["adjacent", "one ERB apart"]
    """Which channels are correlated. The adjacent pair is averaged, and the other multiplied."""
    carrier_gain: tuple[float, ...] = _FLAT
    """A factor on G, at each of `KNOTS`."""
    tuning: Tuning | None = None
    depth_exponent: float = 2.0
    loudness_exponent: float = 2.0
    correlation_exponent: float = 2.0
    guard: float = 40.0
    """The 40 of Eq. 13."""
    scale: float | None = None
    """Eta of Eq. 18. By default it is computed, so that the reference tone reads 1 asper."""


PAPER = Preset(
    # The paper only draws H and G. These are the curves of the port from the authors' laboratory.
    band_weights=(1, 1, 0.985, 0.97, 0.955, 0.905, 0.855, 0.805, 0.755, 0.705, 0.529, 0.353, 0.177),
    first_band=2,
    neighbours="adjacent",
)

PRESETS = {"paper": PAPER}
