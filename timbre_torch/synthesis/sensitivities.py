"""Which times and frequencies drive a feature."""

from dataclasses import dataclass, field

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.core.checks import check_count
from timbre_torch.mps.stft import WINDOW
from timbre_torch.synthesis.cells import Cells
from timbre_torch.synthesis.outputs import AnyAnalyser, as_numbers, check_usable, reader
from timbre_torch.synthesis.running import (
    MOST_STEPS,
    gradient,
    noise_like,
    own_generator,
    own_sound,
    rate_of,
    running,
    seeded,
)

_PROBE_DB = 0.25
_PROBE_CELLS = 4  # the distance between a probe's independent values


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivity:
    """The result of `sensitivity`."""

    map: Tensor = field(repr=False)
    """(bin, frame): the change of the feature, in its unit, for each decibel of gain in a cell."""
    frequencies: Tensor = field(repr=False)
    """(bin,), in hertz."""
    times: Tensor = field(repr=False)
    """(frame,), in seconds."""
    value: float
    """The feature itself."""
    error: float
    """How far the map's predictions lie from the changes that the probes made (relative L2)."""


def sensitivity(
    analyser: AnyAnalyser,
    waveform: Tensor,
    name: str | None = None,
    *,
    window: float = WINDOW,
    probes: int = 16,
    sample_rate: float | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Sensitivity:
    """The gradient of a feature with respect to a gain on each cell of the sound's spectrogram.

    The sum over a region is what boosting that region by 1 dB would do. The map is then put to the
    test with small random gains, since a feature that jumps is poorly described by its gradient.

    Args:
        analyser: A layer, or any differentiable function of a waveform.
        waveform: One sound (time,).
        name: A summary feature, or an output that is one number. Not needed if there is only one.
        window: The length of the Hann window in seconds. Frames lie a quarter of it apart.
        probes: How many random gains of about 0.25 dB to test the map with.
        sample_rate: Needed if the analyser has no such attribute.
        seed: The seed for the probes, and for any noise in the analyser.
        progress: Show a bar on a terminal or in a notebook.

    Example:
        >>> tone = torch.sin(2 * torch.pi * 1000 * torch.arange(8000) / 8000)
        >>> found = sensitivity(lambda sound: sound.square().mean(), tone, sample_rate=8000)
        >>> found.frequencies[found.map.sum(-1).argmax()].round(decimals=-2)
        tensor(1000.)
    """
    read = reader(analyser, None if name is None else [name])
    probes = check_count("probes", probes, 1, MOST_STEPS)
    with running("sensitivity", probes, seed, progress) as bar:
        sound = own_sound(waveform)
        cells = Cells(sound, rate_of(analyser, sample_rate), window)
        spectra = cells.split(sound)

        def feature(gain_db: Tensor) -> Tensor:
            with seeded(seed, sound.device):
                outputs = read(sound + cells.change(spectra, gain_db))
            if len(outputs) > 1:
                raise ValueError(
                    f"the analyser has {len(outputs)} outputs; name one, as in {[*outputs][-1]!r}"
                )
            return as_numbers(check_usable(outputs) if gain_db.requires_grad else outputs)[0]

        flat = sound.new_zeros(spectra.shape[1:], requires_grad=True)
        value = feature(flat)
        slopes = gradient(value, flat)

        generator, changes = own_generator(seed), []
        with torch.no_grad():
            for _ in range(probes):
                probe = _random_gain(slopes, generator)
                made = (feature(probe) - feature(-probe)) / 2
                changes.append((made.item(), (slopes * probe).sum().item()))
                bar.update()

    made, predicted = torch.tensor(changes, dtype=torch.float64, device="cpu").T
    miss = (predicted - made).norm()
    return Sensitivity(
        map=slopes.T,
        frequencies=cells.frequencies,
        times=cells.times,
        value=value.item(),
        error=float(miss / made.norm()) if miss else 0.0,
    )


def _random_gain(like: Tensor, generator: torch.Generator) -> Tensor:
    shape = [size // _PROBE_CELLS + 1 for size in like.shape]
    knots = noise_like(like.new_empty(shape), generator)
    gain: Tensor = F.interpolate(_PROBE_DB * knots[None, None], like.shape, mode="bilinear")[0, 0]
    return gain
