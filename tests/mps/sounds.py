import math

import torch

from tests.helpers import times


def ripple(scale, rate, duration=1.0, sample_rate=16000):
    """Noise-like partials under the envelope 1 + cos 2π(scale f + rate t), with f in kHz."""
    length = round(duration * sample_rate)
    f = torch.fft.rfftfreq(length, 1 / sample_rate, dtype=torch.float64)
    phases = torch.rand(len(f), dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    carrier = torch.polar(((f > 100) & (f < 3900)).double(), 2 * math.pi * phases)
    across, along = (
        2 * math.pi * scale * f / 1000,
        2 * math.pi * rate * times(duration, sample_rate),
    )
    flat, cosine, sine = (
        torch.fft.irfft(carrier * x, length) for x in (1, across.cos(), across.sin())
    )
    return (flat + cosine * along.cos() - sine * along.sin()).float()


def comb(spacing, sweep=0.0, duration=1.0, sample_rate=44100):
    """Equal partials `spacing` hertz apart, all moving by `sweep` hertz a second."""
    t = times(duration, sample_rate)
    starts = spacing * torch.arange(1, 31)[:, None] + max(0, -sweep * duration)
    return torch.sin(2 * math.pi * (starts * t + sweep * t**2 / 2)).mean(0).float()


def summit(model, spectrum, least_scale=1.0):
    """The scale and rate of the maximum, away from the lobe that every sound has at the origin."""
    index = (spectrum * (model.scales >= least_scale)[:, None]).argmax()
    row, column = divmod(int(index), len(model.rates))
    return model.scales[row].item(), model.rates[column].item()
