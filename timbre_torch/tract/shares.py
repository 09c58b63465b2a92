"""Pulsality, tonality and noisiness (section 3.3)."""

import torch
from torch import Tensor

from timbre_torch.core.analyser import Feature
from timbre_torch.dsp.arithmetic import nonzero
from timbre_torch.tract.average import Tracts

GATE_DB, GATE_SLOPE = 8.0, 2.5
LEAST_SHARE = 1e-6
# The clamp keeps the gate's tails clear of slow subnormal numbers.
_STEEPEST = 25

_KINDS = {"pulsality": "pulses", "tonality": "tones", "noisiness": "neither pulses nor tones"}
BY_ENERGY = tuple(
    Feature(name, "1", f"Natural logarithm of the share of the energy in {kind}")
    for name, kind in _KINDS.items()
)
BY_AREA = tuple(
    Feature(f"{name}_by_area", "1", f"Natural logarithm of the share of sounding cells in {kind}")
    for name, kind in _KINDS.items()
)
BY_FRAME = tuple(
    Feature(name, "1", f"Share of the frame's energy in {kind}") for name, kind in _KINDS.items()
)


def log_shares(
    tracts: Tracts, weights: list[Tensor], valid: Tensor, midpoint: Tensor, slope: Tensor
) -> Tensor:
    """Eq. 10 and 11 over the valid channels, as (item, weighting, descriptor)."""
    gates = _gates(tracts, midpoint, slope)

    def total(cells: Tensor) -> Tensor:
        return (cells.sum(-1) * valid).sum(-1)

    shares = [
        torch.stack([total(gate * weight) for gate in gates], -1) / nonzero(total(weight))[:, None]
        for weight in weights
    ]
    return (LEAST_SHARE + (1 - LEAST_SHARE) * torch.stack(shares, 1)).log()


def frame_energies(tracts: Tracts, energy: Tensor, midpoint: Tensor, slope: Tensor) -> Tensor:
    """The energy of each frame in pulses, tones and noise, as (item, descriptor, frame)."""
    return torch.stack([(gate * energy).sum(1) for gate in _gates(tracts, midpoint, slope)], 1)


def _gates(tracts: Tracts, midpoint: Tensor, slope: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    pulse, tone = (
        ((tract - midpoint) * (4 * slope)).clamp(-_STEEPEST, _STEEPEST) for tract in tracts
    )
    # 1 - sigmoid would round a small share of noise away.
    return pulse.sigmoid(), tone.sigmoid(), (-pulse).sigmoid() * (-tone).sigmoid()
