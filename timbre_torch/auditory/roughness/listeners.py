"""The default roughness: our own variant of Eq. 18, fitted to listeners.

docs/roughness.md has the equations. These are the reasons for each change from the paper:

- Modulation is measured in the intensity, where a beat spreads smoothly over the channels. After
  compression it shows only in a channel midway between two partials, so roughness would ripple
  with frequency. The intensity is faded over 30 ms at the ends of the input.
- H is two fitted slopes whose corner follows the carrier. It is divided by the cochlear filter's
  damping of beats, because Gaussian filters lose fast beats far sooner than listeners do.
- Modulation bands 1 to 14 act as one filter, up to 650 Hz. Band 1 is included because listeners
  hear roughness at 20 Hz. Over time, the bands' powers add up to that of the one filter.
- Depth is relative to the level of the nearby channels, because partials mask each other.
- Correlation passes through a soft threshold. Channels half an ERB apart correlate by 0.61 even
  in noise, and less under a slow sweep. An engine, whose beats ride on noise, lies between noise
  and an AM tone.
- Regularity and fill are new; see `rhythm`. Noise, rain and crackle are deeply modulated too, but
  at all rates at once. An onset or a slow train of clicks is heard as separate events.
- W is estimated from the skewness of the slope. Counting the slope's signs would make the
  gradient spike at some rates.
- Q is replaced by the channel's own level, so that a frame need not depend on the whole sound.
"""

import math
from fractions import Fraction

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.erblet import PAPER_STEP, erblet_width
from timbre_torch.auditory.hearing import hann_window, summed_power_gain, threshold_db
from timbre_torch.auditory.roughness.calibration import ENVELOPE_RATE, LEVEL_EXPONENT, intensity_at
from timbre_torch.auditory.roughness.channels import Channels
from timbre_torch.auditory.roughness.constants import FITTED, KNOTS, Constants
from timbre_torch.auditory.roughness.paper import carrier_weight, channel_spans
from timbre_torch.auditory.roughness.rhythm import POINTS, REACH, STEP, Rhythm
from timbre_torch.core.bank import Filters
from timbre_torch.core.frames import FrameGrid
from timbre_torch.core.layer import Layer
from timbre_torch.core.lengths import lengths_of, padding_weights
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import matmul, nonzero, safe_power, weighted_mean
from timbre_torch.dsp.scales import hz_to_erb

_SAMPLES = 10  # of the envelopes in a frame
_GRID = FrameGrid(ENVELOPE_RATE, Fraction(_SAMPLES))
_LEVEL_HOP, _LEVEL_REACH = 7, 13  # frames, and such hops to either side: 16 ms and 0.2 s

# These are chosen, not fitted. AM tones cannot tell what they should be.
_SPREAD = 1.3  # ERBs, the standard deviation over which a level masks its neighbours
_SKIRT, _SKIRT_SLOPE = 1.5e-3, 1  # further off it masks with this share, less so many dB an ERB
_LEAST_BEAT = 2e-3  # the filters' damping of beats is undone down to about this gain
_COHERENT, _COHERENT_WIDTH = 0.75, 0.1  # noise correlates by 0.61, an AM tone by nearly 1
_CEILING = 2.0  # asper; above this, the sum over channels grows with its cube root
_TONE_SHARE = 0.25  # about the part of a tone's intensity that its own channel keeps when spread
_LEAST_POWER, _LEAST_LEVEL = 1e-8, 1e-12


def reach(grid: FrameGrid) -> float:
    """The seconds either way of envelopes on `grid` that can change a frame, at a known level."""
    # The slow track, the modulation filter with its fade, and at other rates the resampling.
    filters = (2 if grid.hop == _SAMPLES else 3) * ops.EDGE_REACH + ops.EDGE_FADE
    return filters + (_LEVEL_HOP * (_LEVEL_REACH + 2) + STEP * (REACH + 2)) / grid.frame_rate


class ListenersRule(Layer):
    """Specific roughness before scaling by eta, which the fit keeps near 1."""

    spans: Tensor
    weights: Tensor
    widths: Tensor
    thresholds: Tensor
    spreading: Tensor
    level_window: Tensor
    blend: Tensor

    def __init__(self, centers: Array, *, trainable: bool, constants: Constants = FITTED) -> None:
        super().__init__()
        self.lay_out(centers)
        self.gain = Quantity.around(constants.gain, 10, trainable=trainable)
        self.corner = Quantity.around(constants.corner, 3, trainable=trainable, unit="Hz")
        self.fall = Quantity.around(constants.fall, 3, trainable=trainable)
        self.rise = Quantity.around(constants.rise, 3, trainable=trainable)
        self.knee = Quantity(constants.knee, 0.1, 1, trainable=trainable, unit="octave")
        self.trough_share = Quantity(constants.trough_share, 0.05, 0.9, trainable=trainable)
        self.depth_exponent = Quantity(constants.depth_exponent, 1.2, 3, trainable=trainable)

    def lay_out(self, centers: Array) -> None:
        """Compute the fixed tables for channels with these centre frequencies."""
        spans, numbers = channel_spans(centers), hz_to_erb(centers)
        self._half_an_erb = min(max(1, math.ceil(0.95 / np.median(spans))), len(centers) - 1)
        self.rhythm = Rhythm(centers)
        self.register_constant("spans", spans[:, None])
        self.register_constant("weights", spans * carrier_weight(centers) ** 2)
        self.register_constant("widths", erblet_width(centers))
        self.register_constant(
            "thresholds", intensity_at(0.0) * 10 ** (threshold_db(centers)[:, None] / 10)
        )
        distance = np.abs(numbers[:, None] - numbers)
        masking = _bell(distance / _SPREAD) + _SKIRT * 10 ** (-_SKIRT_SLOPE * distance / 10)
        area = _SPREAD * math.sqrt(2 * math.pi)
        self.register_constant("spreading", masking / area * spans * PAPER_STEP)
        self.register_constant("level_window", hann_window(_LEVEL_REACH))
        # Curves blended this way never overshoot, and level off beyond the outer knots.
        blend = _bell(2 * np.log2(centers.clip(KNOTS[0] / 4, KNOTS[-1] * 4)[:, None] / KNOTS))
        self.register_constant("blend", blend / blend.sum(-1, keepdims=True))

    def forward(self, channels: Channels) -> Tensor:
        envelopes, lengths, like = channels.envelopes, channels.lengths, channels.slow
        if channels.grid.hop != _SAMPLES:
            envelopes = ops.resample_envelopes(envelopes, lengths, channels.grid, _SAMPLES)
            lengths = None if lengths is None else channels.grid.count_points(lengths, _SAMPLES)
        level, gains = self._adapt(envelopes, lengths, channels)
        weighting = self._weighting(channels.bank, like)
        fluctuation = ops.intensity_fluctuation(
            envelopes, gains, lengths, weighting, _GRID, hop=_LEVEL_HOP, points=POINTS
        )
        steps = (like.shape[-1] + STEP - 1) // STEP + 1
        level = ops.hann_average(level, STEP // _LEVEL_HOP, steps)
        power, coherence = self._power_and_coherence(fluctuation, steps)
        regularity, fill, shape = self.rhythm(fluctuation, level)

        depth = safe_power(2 * power, self.depth_exponent(like) / 2)
        carrier = self.weights.to(like.dtype) * _curve(self.gain(like), self.blend)
        specific = carrier[:, None] * depth * coherence * regularity * shape.square()
        excess = (specific.sum(1, keepdim=True) / _CEILING).square().square()
        specific = specific * (1 + excess) ** (-1 / 6) * fill * level**LEVEL_EXPONENT
        frames = ops.between_steps(specific, STEP, like.shape[-1])
        return frames if lengths is None else frames * padding_weights(like, _GRID.count(lengths))

    def _adapt(
        self, envelopes: Tensor, lengths: Tensor | None, channels: Channels
    ) -> tuple[Tensor, Tensor]:
        """The level that masks each channel, where 1 is about a tone of 60 dB SPL, and the gains
        that turn the envelopes' intensity into a depth. Both are (item, channel, hop).

        The gains come before the modulation filter, so that its ringing and its rounding errors
        cannot carry a loud sound into a quiet one.
        """
        like, loudest, hop = channels.slow, channels.loudest, _LEVEL_HOP * _SAMPLES
        count, share = (envelopes.shape[-1] + hop - 1) // hop + 1, self.trough_share(like)
        means = [
            ops.mean_intensity(envelopes, loudest, hop, count),
            ops.mean_intensity(like, torch.ones_like(loudest), _LEVEL_HOP, count),
        ]
        # The last step's window reaches so many hops further.
        brief = F.pad(torch.stack(means), (0, 4))
        mean, troughs = ops.windowed_sum(brief, self.level_window.to(like.dtype)).unbind()

        if channels.full_scale_db is None:
            # The mean intensity while the item sounds, so that silence round it does not count.
            spans = self.spans.to(like.dtype) / summed_power_gain(2)
            total, presence = ((spans * x).sum(1, keepdim=True) for x in (brief[0], mean))
            inside = padding_weights(total, (lengths_of(envelopes, lengths) - 1) // hop + 1)
            active = nonzero(weighted_mean(total, presence * inside))
            unit = (intensity_at(channels.level_db) / _TONE_SHARE / active) ** 0.25
        else:
            # A sine's squared envelope is twice its mean square.
            unit = loudest * (intensity_at(channels.full_scale_db) / _TONE_SHARE / 2) ** 0.25
        spread = matmul(self.spreading.to(like.dtype), (1 - share) * mean + share * troughs)
        level = ops.add_floor(unit**4 * spread, _LEAST_LEVEL)
        # In two steps, since the slope of one would overflow for a very faint sound.
        relative = unit / loudest.detach() * (loudest.detach() / loudest)
        return level, (level + self.thresholds.to(like.dtype)) ** -0.25 * relative

    def _power_and_coherence(self, fluctuation: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        """Coherence is near 1 if a channel correlates with either neighbour (Eq. 14, 15)."""
        apart, hop = self._half_an_erb, STEP * POINTS
        means = [
            ops.hann_average(fluctuation, hop, steps, squared=True),
            ops.hann_average(fluctuation[:, apart:] * fluctuation[:, :-apart], hop, steps),
        ]
        sums = ops.windowed_sum(torch.cat(means, 1), self.rhythm.window.to(fluctuation.dtype))
        power, products = sums.split([mean.shape[1] for mean in means], 1)
        inverse = ops.add_floor(power, _LEAST_POWER).rsqrt()
        correlation = products * inverse[:, apart:] * inverse[:, :-apart]
        incoherent = torch.sigmoid((_COHERENT - correlation) / _COHERENT_WIDTH)
        incoherent = F.pad(incoherent, (0, 0, apart, apart), value=1.0)
        return power, 1 - incoherent[:, apart:] * incoherent[:, :-apart]

    def _weighting(self, bank: Filters, like: Tensor) -> Filters:
        tuning = self.corner(like), self.fall(like), self.rise(like), self.knee(like)
        parameters = bank, *tuning, self.blend, self.widths.to(like.dtype)
        return bank._replace(response=_modulation_weight, parameters=parameters)


def _modulation_weight(
    frequencies: Tensor,
    _: slice,
    bank: Filters,
    corner: Tensor,
    fall: Tensor,
    rise: Tensor,
    knee: Tensor,
    blend: Tensor,
    widths: Tensor,
) -> Tensor:
    """H (channel, frequency): two slopes with a round knee, applied to undamped beats."""
    corner, fall = _curve(corner, blend)[:, None], _curve(fall, blend)[:, None]
    distance, knee = frequencies.clamp_min(0.01).log() - corner.log(), knee * math.log(2)
    above = knee * F.softplus(distance / knee)
    tuning = torch.exp(rise * (distance - above) - fall * above)
    # Behind a Gaussian filter, two tones beat less the further apart they are.
    damping = (-math.pi / 2 * (frequencies / widths[:, None]).square()).clamp_min(-25).exp()
    all_bands = bank.gains(frequencies, slice(1, None)).square().sum(0).clamp_min(1e-20).sqrt()
    return tuning * damping / (damping.square() + _LEAST_BEAT**2) * all_bands


def _curve(at_knots: Tensor, blend: Tensor) -> Tensor:
    return (blend.to(at_knots.dtype) * at_knots.log()).sum(-1).exp()


def _bell(distance: Array) -> Array:
    """A Gaussian, cut off before it gives slow subnormal numbers."""
    return np.where(np.abs(distance) < 7, np.exp(-0.5 * distance**2), 0.0)
