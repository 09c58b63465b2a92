import pytest
import torch

import timbre_torch as tt
from tests.tiers import slow
from timbre_torch.ops.running import tables
from timbre_torch.ops.running.tables import TableCache, cached_tables

LIKE = torch.zeros(1)


@pytest.fixture
def log():
    return []


@pytest.fixture
def build(log):
    def table(_like, *arguments):
        log.append(arguments[0])
        return [
            torch.empty(arguments[0] if isinstance(arguments[0], int) else 1, dtype=torch.uint8)
        ]

    return table


def test_a_table_is_built_once_for_each_precision_and_device(build, log):
    cache = TableCache()
    for like in [LIKE, LIKE.double(), LIKE.to("meta")] * 2:
        cache(build, like, 1)
    assert len(log) == 3


def test_the_least_recently_used_goes_first_and_a_huge_one_displaces_nothing(
    build, log, monkeypatch
):
    monkeypatch.setattr(tables, "MOST_BYTES", 100)
    cache = TableCache()
    for size in (21, 22, 23, 24, 21, 25, 26, 21, 23, 24, 25, 22):
        cache(build, LIKE, size)
        assert cache.nbytes <= 100
    assert log == [21, 22, 23, 24, 25, 26, 22]


def test_on_the_cpu_values_count_and_a_gradient_is_never_cached(build, log):
    cache, centers = TableCache(), torch.ones(3, requires_grad=True)
    with torch.no_grad():
        for _ in range(2):
            cache(build, LIKE, "first", (centers.clone(),))
        centers.data[1] = 2
        cache(build, LIKE, "first", (centers,))
    assert len(log) == 2
    for _ in range(2):
        cache(build, LIKE, "first", (centers,))
    assert len(log) == 4


def test_on_another_device_a_table_lasts_as_long_as_its_source(build, log):
    cache, like, centers = TableCache(), LIKE.to("meta"), torch.ones(3, device="meta")
    for source in (centers, centers, centers.clone()):
        cache(build, like, 10, source)
    assert len(log) == 2
    del source, centers
    cache(build, like, 1)
    assert cache.nbytes == 1


@pytest.mark.parametrize("device", ["cpu", slow("meta")])
def test_a_frozen_model_builds_no_table_twice(device, monkeypatch):
    features, sound = tt.TimbreFeatures(8000).to(device), torch.randn(800, device=device)
    cached_tables.clear()
    features(sound)
    assert cached_tables.nbytes > 0
    monkeypatch.setattr(tables, "_Entry", None)
    features(sound)
