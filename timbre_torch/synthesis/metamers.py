"""Sounds that an analyser cannot tell from a given one."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.checks import check_range
from timbre_torch.dsp.arithmetic import nonzero
from timbre_torch.synthesis.cells import Cells, amplitude, level_ratio, limit
from timbre_torch.synthesis.outputs import AnyAnalyser, check_usable, norms, reader
from timbre_torch.synthesis.running import (
    audible,
    gradient,
    noise_like,
    own_generator,
    own_sound,
    rate_of,
    running,
    seeded,
)

# Adam's first steps, which have halved after so many.
_STEP_DB, _STEP_RADIANS, _HALVING_STEPS = 4.0, 0.5, 40
_MOST_GAIN_DB = 200.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Metamer:
    """The result of `metamer`."""

    waveform: Tensor = field(repr=False)
    """The sound that came nearest, with the original's shape. It may peak above 1."""
    error: float
    """The largest of `errors`."""
    errors: dict[str, float] = field(repr=False)
    """For each output, its relative L2 error against the original's."""
    correlation: float
    """The Pearson correlation between the two waveforms."""
    reached: bool
    """Whether the error is within the tolerance."""


class _Candidate(NamedTuple):
    sound: Tensor
    errors: Tensor

    @property
    def worst(self) -> float:
        return float(self.errors.max().nan_to_num(math.inf, math.inf))


def metamer(
    analyser: AnyAnalyser,
    waveform: Tensor,
    *,
    names: Sequence[str] | None = None,
    tolerance: float = 0.03,
    sample_rate: float | None = None,
    steps: int = 500,
    seed: int = 0,
    progress: bool = True,
) -> Metamer:
    """Shape white noise until the analyser gives for it what it gives for `waveform`.

    The noise has the original's length and RMS. Everything else about the original reaches it only
    through the analyser. An error above the tolerance gives a `RuntimeWarning`.

    Args:
        analyser: A layer, or any differentiable function of a waveform.
        waveform: The original (time,).
        names: The outputs or summary features to match. By default, all that `forward` gives.
        tolerance: The relative L2 error that each output may keep.
        sample_rate: Needed if the analyser has no such attribute.
        steps: The most sounds to try.
        seed: The seed for the white noise, and for any noise in the analyser.
        progress: Show a bar on a terminal or in a notebook.

    Example:
        >>> from timbre_torch import AuditorySpectrogram
        >>> found = metamer(AuditorySpectrogram(8000), torch.randn(2000), tolerance=0.1)
        >>> found.reached, abs(found.correlation) < 0.2
        (True, True)
    """
    read, tolerance = reader(analyser, names), check_range("tolerance", tolerance, 0, 1)
    with running("metamer", steps, seed, progress) as bar:
        original = audible(own_sound(waveform))
        cells = Cells(original, rate_of(analyser, sample_rate))
        with seeded(seed, original.device):
            outputs = check_usable(read(original.clone().requires_grad_()))
        scales, wanted = norms(outputs), {name: one.detach() for name, one in outputs.items()}
        del outputs  # and with them a whole graph

        def errors(sound: Tensor) -> Tensor:
            with seeded(seed, sound.device):
                got = read(sound)
            return torch.stack([((got[n] - wanted[n]) / scales[n]).norm() for n in wanted])

        noise = noise_like(original, own_generator(seed))
        candidates = _descend(errors, cells, noise * level_ratio(original, noise))
        best = next(candidates)
        for candidate in islice(candidates, steps - 1):
            best = min(best, candidate, key=lambda one: one.worst)
            bar.set_postfix_str(f"error {best.worst:.3g}", refresh=False)
            bar.update()
            if best.worst <= tolerance:
                break

        # Where the analyser ignores the level, it has drifted, perhaps far past full scale.
        levelled = best.sound * level_ratio(original, best.sound)
        candidate = _Candidate(levelled, errors(levelled).detach())
        if candidate.worst <= max(tolerance, 1.001 * best.worst):
            best = candidate

    if best.worst > tolerance:
        message = f"the metamer has an error of {best.worst:.3g}, above {tolerance:g}"
        warnings.warn(f"{message}; allow more steps", RuntimeWarning, stacklevel=2)
    return Metamer(
        waveform=best.sound,
        error=best.worst,
        errors=dict(zip(wanted, best.errors.tolist(), strict=True)),
        correlation=_correlation(best.sound, original),
        reached=best.worst <= tolerance,
    )


def _descend(
    errors: Callable[[Tensor], Tensor], cells: Cells, noise: Tensor
) -> Iterator[_Candidate]:
    """Adam on the level and phase of each cell. On the samples, quiet cells would take for ever."""
    spectra = cells.split(noise)
    moves = noise.new_zeros(2, *spectra.shape, requires_grad=True)
    adam = torch.optim.Adam([moves], lr=1, betas=(0.9, 0.9), eps=1e-12)
    slowing = torch.optim.lr_scheduler.LambdaLR(adam, lambda step: 1 / (1 + step / _HALVING_STEPS))
    while True:
        gain_db, turn = limit(_STEP_DB * moves[0], _MOST_GAIN_DB), _STEP_RADIANS * moves[1]
        sound = cells.join(spectra * torch.polar(amplitude(gain_db), turn))
        misses = errors(sound)
        yield _Candidate(sound.detach(), misses.detach())
        moves.grad = gradient(misses.norm(), moves).nan_to_num(0, 0, 0)
        adam.step()
        slowing.step()


def _correlation(first: Tensor, second: Tensor) -> float:
    first, second = (one.cpu().double().flatten() for one in (first, second))
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / nonzero(first.norm() * second.norm()))
