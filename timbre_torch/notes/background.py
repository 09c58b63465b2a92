"""What sounds all through a stretch of a recording: noise, and perhaps hum."""

from typing import NamedTuple

import numpy as np

from timbre_torch.notes.curves import FRAME_RATE, Curve, lowest, mean

# From a band's quietest moments to a power that its noise seldom passes.
_HEADROOM = 6
_NEIGHBOURS = 8
_RING_OUT = 4 * FRAME_RATE


class Background(NamedTuple):
    """The power in each band that a sound must pass to stand out."""

    noise: Curve
    steady: Curve
    """The noise and any lasting tone. That is hum, or else a note that fills the stretch."""


def find_background(power: Curve, frequencies: Curve) -> Background:
    """From band powers (frame, band)."""
    total = power.sum(1)
    # Digital silence says nothing of the room, and the last note's decay is no part of it.
    counts = lowest(total, -10, 10) > total.max() * 1e-12
    is_brief = counts.sum() <= FRAME_RATE / 2
    last_loud = np.flatnonzero(total >= total.max() / 30)[-1]
    counts[last_loud + 1 : last_loud + _RING_OUT] = False
    if not counts.any():
        return Background(np.zeros_like(power[0]), np.zeros_like(power[0]))
    quiet, usual = np.quantile(mean(power, -7, 7)[counts][::3], [0.05, 0.5], axis=0)
    steady = _HEADROOM * quiet
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(steady, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1
    )
    noise = np.minimum(steady, 4 * np.quantile(around, 0.1, axis=1))
    # The partials of a very low note leave no valleys, but they do not flicker as noise does.
    is_bass = frequencies < 500
    is_calm = quiet[is_bass].sum() > 0.75 * usual[is_bass].sum()
    # Half a second is too little to tell. If the recording has no more, it is taken for a note.
    if is_brief or (is_calm and counts.sum() > FRAME_RATE / 2):
        noise[is_bass] = 0
    return Background(noise.astype(np.float32), steady.astype(np.float32))
