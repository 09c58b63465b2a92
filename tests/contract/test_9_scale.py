"""Work is counted, not timed. The benchmark has the times."""

from contextlib import nullcontext
from itertools import pairwise

import pytest
import torch

from tests.contract.case import loss_of
from tests.contract.layers import every_layer, every_layer_on_meta
from tests.contract.work import QuickShapes, Work
from tests.tiers import slow
from timbre_torch.ops.running.tables import cached_tables


def work_for(case, layer, duration, device, backward=False, with_tables=True):
    signal = case.feed(torch.randn(round(duration * case.rate), device=device))
    if with_tables:
        cached_tables.clear()
    with QuickShapes() if device == "meta" else nullcontext(), Work() as work:
        outputs = case.run(layer, signal.requires_grad_(backward))
        if backward:
            loss_of(outputs).backward()
    return work


@every_layer_on_meta
@pytest.mark.parametrize(
    "durations", [pytest.param((3, 30), id="seconds"), slow((30, 300, 3000), id="minutes")]
)
def test_work_and_memory_are_linear_in_duration(case, durations):
    layer = case.build().to("meta")
    works = [work_for(case, layer, duration, "meta") for duration in durations]
    for short, long in pairwise(works):
        assert long.elements <= 12 * short.elements
        assert long.largest <= 12 * short.largest


@pytest.mark.slow
@every_layer
def test_tiles_keep_the_backward_pass_linear(case, monkeypatch):
    monkeypatch.setattr("timbre_torch.ops.running.tiles.TILE_ELEMENTS", 1 << 16)
    short, long = (work_for(case, case.build(), seconds, "cpu", True) for seconds in (1, 6))
    assert long.elements <= 1.2 * 6 * short.elements


@pytest.mark.slow
@every_layer
def test_fft_sizes_are_few_and_bounded(case):
    layer, sizes = case.build().to("meta"), {}
    for duration in torch.logspace(2, -1, 30).tolist():
        work = work_for(case, layer, duration, "meta", with_tables=not sizes)
        for transform, seen in work.fft_sizes.items():
            sizes.setdefault(transform, set()).update(seen)
            assert len(sizes[transform]) <= case.fft_sizes
            assert max(seen) <= 16 * case.rate
