"""Eq. 18, reshaped and fitted to listeners. docs/roughness.md gives the reason for each change."""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.erblet import PAPER_STEP, erblet_width
from timbre_torch.auditory.roughness.channels import Channels
from timbre_torch.auditory.roughness.constants import FITTED, KNOTS, Constants
from timbre_torch.auditory.roughness.paper import carrier_weight, channel_spans
from timbre_torch.auditory.roughness.persistence import HOP, coarse, fine, lasting
from timbre_torch.core.bank import Filters
from timbre_torch.core.layer import Layer
from timbre_torch.core.lengths import padding_weights
from timbre_torch.core.precision import Array
from timbre_torch.core.quantity import Quantity
from timbre_torch.dsp.arithmetic import matmul, peak, safe_power
from timbre_torch.dsp.scales import hz_to_erb

# Roughness triples with 40 dB, and so grows with this power of intensity.
LEVEL_EXPONENT = math.log10(3) / 4

# These are set by hand. AM tones cannot tell what they should be.
_SPREAD = 1.3  # ERBs, the standard deviation over which a level masks its neighbours
_MASKED = 1e-3  # modulation fades out 30 dB below the item's loudest level
_LEAST_BEAT = 2e-3  # the filters' damping of beats is undone down to about this gain
_COHERENT, _COHERENT_WIDTH = 0.91, 0.04  # noise correlates by 0.61, an AM tone by nearly 1
_CEILING = 2.0  # asper; above this, the sum over channels grows with its cube root


class ListenersRule(Layer):
    """Specific roughness at 60 dB SPL, but for the constant eta, which the fit keeps near 1."""

    weights: Tensor
    widths: Tensor
    spreading: Tensor
    blend: Tensor

    def __init__(self, centers: Array, *, trainable: bool, constants: Constants = FITTED) -> None:
        super().__init__()
        spans, numbers = channel_spans(centers), hz_to_erb(centers)
        self._half_an_erb = max(1, math.ceil(0.95 / float(np.median(spans))))
        self.register_constant("weights", spans * carrier_weight(centers) ** 2)
        self.register_constant("widths", erblet_width(centers))
        bell = _bell((numbers[:, None] - numbers) / _SPREAD) / (_SPREAD * math.sqrt(2 * math.pi))
        self.register_constant("spreading", bell * spans * PAPER_STEP)
        # Curves blended this way never overshoot, and level off beyond the outer knots.
        blend = _bell(2 * np.log2(centers.clip(KNOTS[0] / 4, KNOTS[-1] * 4)[:, None] / KNOTS))
        self.register_constant("blend", blend / blend.sum(-1, keepdims=True))

        self.gain = Quantity.around(constants.gain, 10, trainable=trainable)
        self.corner = Quantity.around(constants.corner, 3, trainable=trainable, unit="Hz")
        self.fall = Quantity.around(constants.fall, 3, trainable=trainable)
        self.rise = Quantity.around(constants.rise, 3, trainable=trainable)
        self.knee = Quantity(constants.knee, 0.1, 1, trainable=trainable, unit="octave")
        self.trough_share = Quantity(constants.trough_share, 0.05, 0.9, trainable=trainable)
        self.depth_exponent = Quantity(constants.depth_exponent, 1.2, 3, trainable=trainable)

    def forward(self, channels: Channels) -> Tensor:
        envelopes, unit, lengths, like, _, bank, grid = channels
        measured = ops.intensity_fluctuation(
            envelopes, unit, lengths, self._weighting(bank, like), grid, HOP, self._half_an_erb
        )
        share, valid = self.trough_share(like), padding_weights(like, grid.count(lengths))
        level = (1 - share) * measured.level + share * coarse(channels.slow.square().square())
        level = matmul(self.spreading.to(like.dtype), level).clamp_min(0)
        loudest = peak(level, dims=2)
        level = level / loudest
        squared_depth = measured.squared_amplitude / (loudest * (level + _MASKED)).square()
        squared_depth = lasting(squared_depth, coarse(valid))
        depth = safe_power(squared_depth, self.depth_exponent(like) / 2)

        incoherent = torch.sigmoid((_COHERENT - measured.correlations) / _COHERENT_WIDTH)
        coherence = 1 - incoherent[..., 0] * incoherent[..., 1]
        total = level.sum(-1)
        loudness = (total / peak(total) + _MASKED) ** LEVEL_EXPONENT
        carrier = self.weights.to(like.dtype) * _curve(self.gain(like), self.blend)
        specific = (coherence * carrier * loudness * measured.shape.square())[..., None] * depth

        excess = (specific.sum(1, keepdim=True) / _CEILING).square().square()
        return fine(specific * (1 + excess) ** (-1 / 6), like.shape[-1]) * valid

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
