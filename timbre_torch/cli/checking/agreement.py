"""How far a device's results in float32 lie from the CPU's in float64."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.cli.checking.subjects import Subject, gradients
from timbre_torch.dsp.arithmetic import nonzero

# The errors that are allowed.
VALUES, GRADIENTS = 1e-3, 1e-2
# Smaller features, such as inharmonicity, are differences of larger numbers.
_LEAST_SCALE = 0.05
_PITCHES, _SECONDS = (220.0, 331.0), (0.6, 0.41)


class Errors(NamedTuple):
    values: float
    """The largest, on the scale of each feature or of the output's peak."""
    gradients: float
    """The relative norm for the sounds or for the parameters, whichever is larger."""
    worst: str
    """Where the values differ most."""

    @property
    def fault(self) -> str | None:
        """Written so that NaN counts as a fault."""
        if not self.values <= VALUES:
            return f"{self.worst} is off by {self.values:.1e}"
        if not self.gradients <= GRADIENTS:
            return f"a gradient is off by {self.gradients:.1e}"
        return None


def compare(subject: Subject, sample_rate: float, device: torch.device) -> Errors:
    sounds, lengths = _notes(sample_rate), [round(one * sample_rate) for one in _SECONDS]
    exact_layer, layer = subject.copy_to(sounds.device, torch.float64), subject.copy_to(device)
    exact_sounds, sounds = sounds.double().requires_grad_(), sounds.to(device).requires_grad_()
    exact, found = exact_layer(exact_sounds, lengths), layer(sounds, lengths)
    with torch.no_grad():
        inferred = layer(sounds, lengths)  # from remembered tables, and by other code

    scale = _scale(exact.detach(), subject.columns)
    errors = torch.maximum(*((_fetch(one) - exact.detach()).abs() for one in (found, inferred)))
    errors = (errors / scale).amax(0).flatten()
    worst = subject.columns[int(errors.argmax())] if subject.columns else "the output"

    # Weights of both signs would cancel, and leave a gradient that is mostly rounding error.
    weights = (2 + torch.arange(exact.numel()).sin()).view(exact.shape) / scale
    pairs = zip(
        gradients(layer, sounds, (found * weights.float().to(device)).sum()),
        gradients(exact_layer, exact_sounds, (exact * weights).sum()),
        strict=True,
    )
    slopes = [(_fetch(ours) - theirs).norm() / nonzero(theirs.norm()) for ours, theirs in pairs]
    return Errors(float(errors.max()), float(torch.stack(slopes).max()), worst)


def _notes(sample_rate: float) -> Tensor:
    """Decaying notes with a tremolo and a little noise, so that every feature is defined."""
    times = torch.arange(round(max(_SECONDS) * sample_rate), dtype=torch.float64) / sample_rate
    phases = 2 * math.pi * torch.tensor(_PITCHES)[:, None] * times
    tones = torch.stack([torch.sin(h * phases + h * h) / h for h in range(1, 11)]).sum(0)
    shape = (1 - (-50 * times).exp()) * (-2 * times).exp() * (1 + 0.4 * (300 * times).sin())
    noise = torch.randn(tones.shape, generator=torch.Generator().manual_seed(0))
    return (0.2 * shape * tones + 0.003 * noise).float()


def _scale(exact: Tensor, columns: tuple[str, ...]) -> Tensor:
    """A feature's own size. A range is as precise as its median."""
    if not columns:
        return exact.abs().max()
    medians = [columns.index(name.replace(".iqr", ".median")) for name in columns]
    return torch.maximum(exact.abs(), exact[:, medians].abs()).clamp_min(_LEAST_SCALE)


def _fetch(values: Tensor) -> Tensor:
    return values.detach().cpu().double()
