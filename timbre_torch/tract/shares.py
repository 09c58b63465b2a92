"""Pulsality, tonality and noisiness (section 3.3)."""

from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.analyser import Feature
from timbre_torch.dsp.arithmetic import nonzero
from timbre_torch.tract.average import Tracts

GATE_DB, GATE_SLOPE = 8.0, 2.5
LEAST_SHARE = 1e-6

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
    by_channel = ops.gated_sums((tracts.pulse, tracts.tone), tuple(weights), midpoint, slope)
    sums = (by_channel * valid[:, None]).sum(2)
    return (LEAST_SHARE + (1 - LEAST_SHARE) * (sums[..., :3] / nonzero(sums[..., 3:]))).log()


def frame_energies(tracts: Tracts, energy: Tensor, midpoint: Tensor, slope: Tensor) -> Tensor:
    """The energy of each frame in pulses, tones and noise, as (item, descriptor, frame)."""
    across = tracts.pulse.mT, tracts.tone.mT
    return ops.gated_sums(across, (energy.mT,), midpoint, slope)[:, 0, :, :3].mT
