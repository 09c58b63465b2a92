"""The benchmark's bookkeeping, on a made-up clock."""

from types import SimpleNamespace

import pytest
import torch

from benchmarks import floor, harness


@pytest.fixture
def gpu(monkeypatch):
    """A device whose queued work takes time only once the host waits for it."""
    state = SimpleNamespace(now=0.0, queued=0.0, device=torch.device("cuda"))

    def synchronize(_device):
        state.now, state.queued = state.now + state.queued, 0.0

    def read():
        state.now += 1e-4
        return state.now

    monkeypatch.setattr(torch.accelerator, "synchronize", synchronize)
    monkeypatch.setattr(harness, "time", SimpleNamespace(perf_counter=read))
    threads = torch.get_num_threads()
    yield state
    torch.set_num_threads(threads)


def test_a_call_is_charged_for_the_work_that_it_queued_and_for_no_earlier_work(gpu):
    def call():
        gpu.queued += 0.3

    gpu.queued = 50
    assert harness.seconds(call, gpu.device) == pytest.approx(0.3, abs=1e-3)


def test_the_floor_counts_the_named_operators_alone(gpu, monkeypatch):
    ticks = iter(range(100))
    monkeypatch.setattr(floor, "clock", lambda _: next(ticks))

    def call():
        signal = torch.fft.irfft(torch.fft.rfft(torch.ones(2, 8)).abs())
        return torch.fft.ifft(signal * 1j), signal @ signal.T

    assert floor.seconds_in(floor.FFTS, call, gpu.device) == 3
    assert floor.seconds_in(floor.PRODUCTS, call, gpu.device) == 1
