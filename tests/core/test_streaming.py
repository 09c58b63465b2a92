import pytest
import torch

import timbre_torch as tt
from tests.helpers import assert_near, note


def streamed(stream, sound, size):
    return torch.cat([*map(stream.push, sound.split(size, -1)), stream.flush()], -1)


@pytest.mark.parametrize("rate", [8000, 11025])
@pytest.mark.parametrize("length", [1, 79, 80, 81, 2205, 4000])
@pytest.mark.parametrize("size", [37, 10**6])
def test_any_length_in_any_chunks(rate, length, size):
    layer, sound = tt.Cochleagram(rate, n_channels=16, compression="pcen"), torch.randn(length)
    assert_near(streamed(layer.stream(), sound, size), layer(sound), 1e-4)


def test_frames_that_must_fit_inside_the_sound():
    layer = tt.FramedSignal(8000, conventions="matlab", window=0.004, hop=0.01)
    for length in (5, 32, 100, 113, 1000):
        sound = torch.randn(length)
        assert torch.equal(streamed(layer.stream(), sound, 7), layer(sound))


def test_without_an_interval_each_frame_comes_as_soon_as_it_can():
    layer = tt.Cochleagram(8000, n_channels=16)
    stream = layer.stream(interval=0)
    assert stream.latency == pytest.approx(layer.context.after, abs=2 / 8000)
    counts = [stream.push(chunk).shape[-1] for chunk in note(0.4, 8000).split(80)]
    assert counts[-20:] == [1] * 20


def test_the_kept_input_is_bounded_and_is_a_copy():
    layer, sound = tt.STFTSpectrogram(8000), torch.randn(16000, requires_grad=True)
    stream, buffer, parts = layer.stream(), torch.empty(100), []
    for chunk in sound.split(100):
        parts.append(stream.push(buffer.copy_(chunk)))
        assert sum(kept.untyped_storage().nbytes() for kept in stream._chunks) < 4 * 1500
    frames = torch.cat([*parts, stream.flush()], -1)
    assert not frames.requires_grad
    assert_near(frames, layer(sound), 1e-5)


def test_after_a_flush_it_takes_another_sound():
    layer = tt.Cochleagram(8000, n_channels=16, compression="pcen")
    stream = layer.stream()
    assert not stream.flush().numel()
    for sound in (torch.randn(3000), 0.01 * torch.randn(2, 2000)):
        assert_near(streamed(stream, sound, 500), layer(sound), 1e-4)


def test_a_bad_chunk_is_refused_at_once_and_loses_nothing():
    layer, sound = tt.CQT(8000), torch.randn(2, 1000)
    stream = layer.stream()
    with pytest.raises(TypeError, match="floating-point"):
        stream.push(sound.short())
    with pytest.raises(TypeError, match=r"torch\.Tensor"):
        stream.push(sound.numpy())
    stream.push(sound[:, :300])
    with pytest.raises(ValueError, match="leading shape"):
        stream.push(sound[0])
    assert_near(streamed(stream, sound[:, 300:], 300), layer(sound), 1e-5)
    with pytest.raises(ValueError, match="interval"):
        layer.stream(interval=-1)
