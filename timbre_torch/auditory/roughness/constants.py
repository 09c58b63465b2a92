"""The fitted part of ``preset="listeners"``."""

from typing import NamedTuple

KNOTS = (125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0)


class Constants(NamedTuple):
    """Tuples are curves over carrier frequency, with a value at each of `KNOTS`."""

    gain: tuple[float, ...]
    """A factor on the square of the paper's G."""
    corner: tuple[float, ...]
    """The modulation frequency, in hertz, at which H turns from rising to falling."""
    fall: tuple[float, ...]
    """Above the corner, H falls with this power of modulation frequency."""
    rise: float
    """Below the corner, H rises with this power."""
    knee: float
    """How round the corner is, in octaves."""
    trough_share: float
    """The part of the level that is averaged after compression, and so feels the troughs."""
    depth_exponent: float


# The output of scripts/fit_roughness.py. Saved weights are changes from these values.
FITTED = Constants(
    gain=(0.05092, 0.03564, 0.03172, 0.03832, 0.02257, 0.02318, 0.03485),
    corner=(38.85, 51.61, 67.42, 86.61, 70.27, 67.01, 69.7),
    fall=(1.34, 1.163, 1.099, 0.8539, 0.5543, 0.631, 0.7452),
    rise=0.7397,
    knee=0.2086,
    trough_share=0.2929,
    depth_exponent=2.175,
)
