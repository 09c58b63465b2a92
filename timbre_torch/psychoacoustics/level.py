"""How loud a waveform is taken to be.

Without `full_scale_db`, samples are pascals: an RMS of 1 is 94 dB SPL, and a recording at 25 dB
below full scale plays at the level of lively speech. No sound is normalised, so gain counts and a
frame depends only on the sound near it.
"""

from timbre_torch import ops
from timbre_torch.core.checks import check_full_scale


def pascals_at_full_scale(full_scale_db: float | None) -> float:
    """The factor that turns samples into pascals."""
    decibels = check_full_scale(full_scale_db)
    return 1.0 if decibels is None else float(10 ** ((decibels - ops.PASCAL_DB) / 20))
