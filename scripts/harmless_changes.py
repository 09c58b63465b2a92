"""Things that happen to a recording and leave its timbre alone, as far as a listener can tell."""

import io
from collections.abc import Callable

import av
import numpy as np
import soxr
import torch
import torch.nn.functional as F
from scipy.signal import fftconvolve
from torch import Tensor

RATE = 44100


def silence_before(sound: Tensor) -> Tensor:
    return F.pad(sound, (round(0.13 * RATE), 0))


def silence_after(sound: Tensor) -> Tensor:
    return F.pad(sound, (0, round(0.7 * RATE)))


def noise(sound: Tensor) -> Tensor:
    """White, 90 dB below the highest sample, and 0.1 s longer at either end."""
    padded = F.pad(sound, (RATE // 10, RATE // 10))
    return padded + 10 ** (-90 / 20) * sound.abs().max() * _white(len(padded))


def gain(sound: Tensor) -> Tensor:
    return sound / 10


def resampling(sound: Tensor) -> Tensor:
    """To 32 kHz and back."""
    return torch.from_numpy(soxr.resample(soxr.resample(sound.numpy(), RATE, 32000), 32000, RATE))


def mp3(sound: Tensor) -> Tensor:
    """At 128 kbit/s."""
    file = io.BytesIO()
    with av.open(file, "w", format="mp3") as container:
        stream = container.add_stream("libmp3lame", RATE, layout="mono")
        stream.bit_rate = 128_000
        frame = av.AudioFrame.from_ndarray(sound[None].numpy(), format="fltp", layout="mono")
        frame.sample_rate = RATE
        container.mux([*stream.encode(frame), *stream.encode(None)])
    with av.open(io.BytesIO(file.getvalue())) as container:
        return torch.from_numpy(np.hstack([one.to_ndarray() for one in container.decode()])[0])


def room(sound: Tensor) -> Tensor:
    """Reverberation from 5 ms on, 10 dB below the direct sound, that falls 60 dB in 0.3 s."""
    times = torch.arange(round(0.3 * RATE)) / RATE
    tail = _white(len(times)) * 10 ** (-3 * times / 0.3) * (times >= 0.005)
    response = (times == 0) + 10 ** (-10 / 20) * tail / tail.norm()
    return torch.from_numpy(fftconvolve(sound.numpy(), response.numpy()))


def _white(length: int) -> Tensor:
    return torch.randn(length, generator=torch.Generator().manual_seed(length))


CHANGES: dict[str, Callable[[Tensor], Tensor]] = {
    change.__name__: change
    for change in (silence_before, silence_after, noise, gain, resampling, mp3, room)
}
