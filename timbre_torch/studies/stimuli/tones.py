"""The stimuli of roughness experiments, batched and differentiable in their parameters.

Frequencies are in hertz. Parameters are numbers or tensors that broadcast to a shape (...), and
the result has shape (..., time). Every function also takes:

- `duration`, 1 s by default;
- `ramp`, the raised-cosine onset and offset, 50 ms by default;
- `level_db`, the RMS level between the ramps in dB SPL, 60 by default. Samples are in pascals.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Literal, TypeAlias

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.checks import check_audio_rate, check_choice, check_range
from timbre_torch.core.precision import Array, finest_precision
from timbre_torch.dsp.arithmetic import nonzero, safe_sqrt
from timbre_torch.dsp.scales import erb_width
from timbre_torch.dsp.tones import modulate, ramps
from timbre_torch.ops import PASCAL_DB

Parameter: TypeAlias = Tensor | Array | Sequence[float] | float


def am_tone(
    sample_rate: float,
    *,
    carrier: Parameter,
    rate: Parameter,
    depth: Parameter = 1.0,
    duration: float = 1.0,
    ramp: float = 0.05,
    level_db: Parameter = 60.0,
) -> Tensor:
    """An amplitude-modulated tone, ``(1 + depth sin(2π rate t)) sin(2π carrier t)``.

    With a carrier of 1000 Hz and a rate of 70 Hz, it is the tone that defines the asper.

    Args:
        sample_rate: In hertz.
        carrier: The tone's frequency in hertz.
        rate: The modulation frequency in hertz.
        depth: The modulation depth, where 1 is full modulation.
        duration: In seconds.
        ramp: The length of the raised-cosine onset and offset, in seconds.
        level_db: The RMS level before the ramps are applied, in dB SPL.

    Returns:
        A waveform (..., time) in pascals. `carrier`, `rate`, `depth` and `level_db` may be lists
        or tensors. They broadcast to the shape (...), and tensors receive gradients.

    Example:
        >>> am_tone(16000, carrier=1000, rate=[35, 70, 140]).shape
        torch.Size([3, 16000])
    """
    s = _Stimulus(sample_rate, duration, ramp, level_db, carrier=carrier, rate=rate, depth=depth)
    s.check_highest(s["carrier"] + s["rate"], "carrier + rate")
    return s.finish(modulate(s.phase(s["carrier"]).sin(), s.times, s["rate"], s["depth"]))


def fm_tone(
    sample_rate: float,
    *,
    carrier: Parameter,
    rate: Parameter,
    deviation: Parameter,
    duration: float = 1.0,
    ramp: float = 0.05,
    level_db: Parameter = 60.0,
) -> Tensor:
    """A frequency-modulated tone, whose frequency is ``carrier + deviation cos(2π rate t)``.

    `deviation` is in hertz. The other arguments and the result are as in `am_tone`.
    """
    s = _Stimulus(
        sample_rate, duration, ramp, level_db, carrier=carrier, rate=rate, deviation=deviation
    )
    s.check_highest(s["carrier"] + s["deviation"], "carrier + deviation")
    # With sinc, a rate of 0 needs no special case.
    excursion = s.phase(s["deviation"]) * torch.sinc(2 * s["rate"] * s.times)
    return s.finish(torch.sin(s.phase(s["carrier"]) + excursion))


def am_noise(
    sample_rate: float,
    *,
    rate: Parameter,
    depth: Parameter = 1.0,
    seed: int = 0,
    duration: float = 1.0,
    ramp: float = 0.05,
    level_db: Parameter = 60.0,
) -> Tensor:
    """Gaussian white noise times ``1 + depth sin(2π rate t)``.

    All sounds of a batch use the same noise, which `seed` chooses. The other arguments and the
    result are as in `am_tone`.
    """
    s = _Stimulus(sample_rate, duration, ramp, level_db, rate=rate, depth=depth)
    s.check_highest(s["rate"], "rate")
    noise = torch.from_numpy(np.random.RandomState(seed).standard_normal(len(s.times)))
    return s.finish(modulate(noise.to(s.times), s.times, s["rate"], s["depth"]))


def beating_pair(
    sample_rate: float,
    *,
    first: Parameter,
    second: Parameter,
    duration: float = 1.0,
    ramp: float = 0.05,
    level_db: Parameter = 60.0,
) -> Tensor:
    """Two sines of equal amplitude, at the frequencies `first` and `second` in hertz.

    The other arguments and the result are as in `am_tone`.
    """
    s = _Stimulus(sample_rate, duration, ramp, level_db, first=first, second=second)
    s.check_highest(torch.maximum(s["first"], s["second"]), "first and second")
    return s.finish(s.phase(s["first"]).sin() + s.phase(s["second"]).sin())


def pseudo_am_tone(
    sample_rate: float,
    *,
    carrier: Parameter,
    rate: Parameter,
    phase: Parameter,
    duration: float = 1.0,
    ramp: float = 0.05,
    level_db: Parameter = 60.0,
) -> Tensor:
    """A fully modulated tone whose middle component is shifted by `phase` radians.

    This is the stimulus of Pressnitzer and McAdams' experiment on phase and roughness, as given by
    Adeli et al. (2016, Eq. 22). The magnitude spectrum stays the same, but the envelope flattens as
    the phase nears ±π/2. The other arguments and the result are as in `am_tone`.
    """
    s = _Stimulus(sample_rate, duration, ramp, level_db, carrier=carrier, rate=rate, phase=phase)
    s.check_highest(s["carrier"] + s["rate"], "carrier + rate")
    sides = s.phase(s["carrier"] - s["rate"]).cos() + s.phase(s["carrier"] + s["rate"]).cos()
    return s.finish(sides / 2 + torch.cos(s.phase(s["carrier"]) + s["phase"]))


def sawtooth_am_tone(
    sample_rate: float,
    *,
    carrier: Parameter,
    rate: Parameter,
    shape: Literal["fast_rise", "slow_rise"],
    depth: Parameter = 1.0,
    duration: float = 1.0,
    ramp: float = 0.05,
    level_db: Parameter = 60.0,
) -> Tensor:
    """A tone with a sawtooth envelope that rises fast or slowly, as `shape` says.

    This is the stimulus of Pressnitzer and McAdams' experiment on envelope shape and roughness, as
    given by Adeli et al. (2016, Eq. 23, 24). The other arguments and the result are as in
    `am_tone`.

    The envelope has as many harmonics as fit into half an ERB at the carrier, and at least one.
    With only one, as at 1000 and 70 Hz, it is a sine for both shapes.
    """
    fast = check_choice("shape", shape, ("fast_rise", "slow_rise")) == "fast_rise"
    shift = -math.pi / 2 if fast else math.pi / 2
    s = _Stimulus(sample_rate, duration, ramp, level_db, carrier=carrier, rate=rate, depth=depth)
    check_range("rate", s["rate"].min().item(), 1)
    count = (erb_width(s["carrier"]) / 2 / s["rate"]).detach().floor().clamp_min(1)
    s.check_highest(s["carrier"] + count * s["rate"], "carrier + the envelope's harmonics")
    envelope = torch.zeros_like(s.times)
    for i in range(1, int(count.max()) + 1):
        envelope = envelope + (i <= count) * torch.cos(s.phase(i * s["rate"]) + shift) / i
    # The largest value of the sum, which lies at the phase π / (count + 1).
    top = sum(
        (i <= count) * torch.sin(i * math.pi / (count + 1)) / i
        for i in range(1, int(count.max()) + 1)
    )
    return s.finish((1 + s["depth"] * envelope / top) * torch.cos(s.phase(s["carrier"]) + shift))


class _Stimulus:
    """Checked parameters of shape (..., 1), and the time axis, in double precision."""

    def __init__(
        self,
        sample_rate: float,
        duration: float,
        ramp: float,
        level_db: Parameter,
        **parameters: Parameter,
    ) -> None:
        self._sample_rate = check_audio_rate(sample_rate)
        self._duration = check_range("duration", duration, 1 / sample_rate)
        self._ramp = check_range("ramp", ramp, 0, duration / 2)
        parameters["level_db"] = level_db
        tensors = [value for value in parameters.values() if isinstance(value, Tensor)]
        device = tensors[0].device if tensors else torch.get_default_device()
        precise = finest_precision(device)
        self._dtype = reduce(
            torch.promote_types, (x.dtype for x in tensors), torch.get_default_dtype()
        )
        self._values = {
            name: torch.as_tensor(value, dtype=precise, device=device)[..., None]
            for name, value in parameters.items()
        }
        for name, value in self._values.items():
            signed = name in ("phase", "level_db")
            if not (value.isfinite() & (signed | (value >= 0))).all():
                raise ValueError(f"{name} must be finite{'' if signed else ' and not negative'}")
        try:
            np.broadcast_shapes(*(value.shape for value in self._values.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {tuple(x.shape[:-1])}" for name, x in self._values.items())
            raise ValueError(f"the parameters' shapes do not broadcast: {shapes}") from None
        samples = torch.arange(round(duration * sample_rate), dtype=precise, device=device)
        self.times = samples / sample_rate

    def __getitem__(self, name: str) -> Tensor:
        return self._values[name]

    def phase(self, frequency: Tensor) -> Tensor:
        return 2 * math.pi * frequency * self.times

    def check_highest(self, frequency: Tensor, name: str) -> None:
        if (highest := frequency.max().item()) >= self._sample_rate / 2:
            raise ValueError(
                f"{name} must stay below Nyquist, {self._sample_rate / 2:g} Hz, got {highest:g}"
            )

    def finish(self, wave: Tensor) -> Tensor:
        rms = nonzero(safe_sqrt(wave.square().mean(-1, keepdim=True)))
        pressure = torch.pow(10, (self["level_db"] - PASCAL_DB) / 20)
        return (pressure / rms * wave * ramps(self.times, self._duration, self._ramp)).to(
            self._dtype
        )
