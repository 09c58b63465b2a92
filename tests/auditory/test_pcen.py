import librosa
import numpy as np
import pytest
import torch

import timbre_torch as tt
from tests.contract.work import Work
from tests.helpers import assert_near


def librosas(energy, time_constant, gain, bias, exponent, floor):
    frames = time_constant * 100
    kept = 1 - (np.sqrt(1 + 4 * frames**2) - 1) / (2 * frames**2)
    options = {"gain": gain, "bias": bias, "power": exponent, "eps": floor}
    start = kept * energy[..., :1]  # as if the first frame had always been there
    return librosa.pcen(
        energy, sr=100, hop_length=1, time_constant=time_constant, zi=start, **options
    )


def spectrogram(frames):
    return torch.rand(2, 5, frames) * 10 ** (-6 * torch.rand(2, 5, frames).square())


@pytest.mark.parametrize("frames", [1, 31, 700])
@pytest.mark.parametrize(
    "values", [(0.4, 0.98, 2.0, 0.5, 1e-6), (0.02, 0.8, 10.0, 0.25, 1e-3), (5.0, 1, 0.1, 0.1, 1e-9)]
)
def test_it_is_librosas(frames, values):
    options = dict(zip(("time_constant", "gain", "bias", "exponent", "floor"), values, strict=True))
    energy = spectrogram(frames)
    assert_near(tt.PCEN(100, **options)(energy), librosas(energy.double().numpy(), *values), 1e-5)


def test_each_channel_learns_its_own():
    layer, energy = tt.PCEN(100, n_channels=5, trainable=True), spectrogram(200)
    for parameter in layer.parameters():
        parameter.data.normal_()
    learned, result = tt.learned_quantities(layer), layer(energy)
    for channel in range(5):
        values = {name: float(quantity.value[channel]) for name, quantity in learned.items()}
        assert_near(
            result[:, channel], librosas(energy[:, channel].double().numpy(), **values), 1e-5
        )
    with pytest.raises(ValueError, match="n_channels is 5 but the input has 4"):
        layer(energy[:, :4])


def test_the_operators_do_not_grow_with_the_frames():
    layer, counts = tt.PCEN(100).to("meta"), []
    for frames in (50_001, 5_000_001):
        with Work() as work:
            layer(torch.empty(1, 8, frames, device="meta"))
        counts.append(work.operators.total())
    assert counts[0] == counts[1] < 200
