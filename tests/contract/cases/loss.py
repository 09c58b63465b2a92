"""The loss takes two sounds of one length. Both are made from the signal, so both are checked."""

from dataclasses import replace

import torch

import timbre_torch as tt
from tests.contract.case import Case, named


def wavering(signal):
    """Under a gain that swings ever faster. What is no waveform is left for the layer to refuse."""
    if not (isinstance(signal, torch.Tensor) and signal.is_floating_point()):
        return signal
    dtype = torch.promote_types(signal.dtype, torch.float32)
    steps = torch.arange(signal.shape[-1], dtype=dtype, device=signal.device)
    return signal * (0.4 + 0.3 * (steps * (0.01 + steps / 1e6)).sin())


class LinedUpCase(Case):
    def run(self, layer, signal, lengths=None):
        return named(layer(signal, wavering(signal), lengths))


LOSS = LinedUpCase(
    "TimbreLoss",
    tt.TimbreLoss,
    gain={"output": 0.2},
    options={"reduction": "none"},
    bad_options={"modulation": -1, "features": ["warmth"], "floor": 0, "reduction": "max"},
    framed=(),
    learns=False,
    floor=1e-8,
)
# One over time, and one of the whole sound.
FEATURES = ["toolbox.stft_power.centroid", "toolbox.stft_power.spread.median"]
CASES = [replace(LOSS, traced=replace(LOSS, options={**LOSS.options, "features": FEATURES}))]
