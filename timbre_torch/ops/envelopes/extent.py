"""Finding the sound inside an item, and cutting it out.

Every step moves with the signal sample by sample, so that silence round a sound changes nothing.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.precision import finest_precision
from timbre_torch.dsp.arithmetic import peak, smooth_step
from timbre_torch.ops.running.tiles import by_items

_WINDOW = 0.01  # seconds, over which the power is taken
_RUMBLE_SPAN = 0.025  # seconds; taking off the mean over this span halves 18 Hz and spares 40 Hz
_SHORTEST_OFFSET = 0.2  # seconds; the mean of a shorter sound, such as a click, is no offset
# Peeters et al. trim at -35 dB (section IV-A). At one threshold the ends could jump, so each is the
# mean of the crossings of all levels between these two.
_QUIET_DB, _LOUD_DB = -40, -30
_FADE_IN, _FADE_OUT = 0.004, 0.03  # seconds


@by_items(lambda waveform, **_: 4 * waveform.shape[-1])
def isolate(waveform: Tensor, *, sample_rate: float) -> tuple[Tensor, Tensor]:
    """Each item (item, time) from its onset on, without offset and rumble, and its new length.

    The padding must be zero. The ends are faded, since a cut would click.
    """
    window, margin = round(_WINDOW * sample_rate), round((_WINDOW + _RUMBLE_SPAN) * sample_rate)
    # Running sums need the precision, and with it rounding does not decide the onset's sample.
    signal = F.pad(waveform.to(finest_precision(waveform.device)), (margin, margin))
    signal = _without_rumble(_without_offset(signal, sample_rate), sample_rate)
    start, end = _ends(signal.detach(), window)
    places = torch.arange(signal.shape[-1], device=signal.device)
    moved = signal.to(waveform.dtype).gather(-1, (places + start).clamp_max(signal.shape[-1] - 1))
    lengths = (end - start).clamp_min(1)
    rise = places.to(moved.dtype) / (_FADE_IN * sample_rate)
    fall = (lengths - places) / (lengths.to(moved.dtype) / 2).clamp_max(_FADE_OUT * sample_rate)
    return moved * smooth_step(torch.minimum(rise, fall)), lengths[:, 0]


def _without_offset(signal: Tensor, sample_rate: float) -> Tensor:
    """Digital silence has no offset, and taking one off it would make a step."""
    present = (signal != 0).to(signal.dtype)
    count = present.sum(-1, keepdim=True).clamp_min(_SHORTEST_OFFSET * sample_rate)
    return signal.addcmul(present, signal.sum(-1, keepdim=True) / count, value=-1)


def _without_rumble(signal: Tensor, sample_rate: float) -> Tensor:
    span = round(_RUMBLE_SPAN * sample_rate)
    sums = _moving_sum(_moving_sum(signal, span, span // 2), span, (span - 1) // 2)
    return signal.sub(sums, alpha=span**-2)


def _ends(signal: Tensor, window: int) -> tuple[Tensor, Tensor]:
    """(item, 1): the sound's first sample, and the one after its last."""
    power = _moving_sum((signal / peak(signal.abs())).square(), window, window // 2)
    decibels = 10 * (power / peak(power)).float().clamp_min(1e-10).log10()
    gate = ((decibels - _QUIET_DB) / (_LOUD_DB - _QUIET_DB)).clamp(0, 1).nan_to_num(1)
    begun, unfinished = (x.cummax(-1).values.to(power.dtype) for x in (gate, gate.flip(-1)))
    start, end = (1 - begun).sum(-1, keepdim=True), unfinished.sum(-1, keepdim=True)
    return start.round().long(), end.round().long()


def _moving_sum(signal: Tensor, span: int, ahead: int) -> Tensor:
    sums = F.pad(signal, (span - ahead, ahead)).cumsum(-1)
    return sums[..., span:] - sums[..., :-span]
