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
    gain=(0.05399, 0.03731, 0.03286, 0.03936, 0.02289, 0.02334, 0.035),
    corner=(38.73, 51.78, 67.56, 87.16, 70.41, 66.94, 69.65),
    fall=(1.356, 1.189, 1.114, 0.8628, 0.554, 0.6335, 0.7531),
    rise=0.7574,
    knee=0.2148,
    trough_share=0.3314,
    depth_exponent=2.144,
)
