import copy
import pickle

import torch

from timbre_torch.ops.running.tables import MOST_BYTES, TableCache

LIKE = torch.zeros(1)


def builder(log, share=0.0):
    def build():
        log.append(share)
        return [torch.empty(1 + int(share * MOST_BYTES), dtype=torch.uint8)]

    return build


def test_a_table_is_built_once_for_each_precision_and_device():
    cache, log = TableCache(), []
    for like in [LIKE, LIKE.double(), LIKE.to("meta")] * 2:
        cache.get("key", like, builder(log))
    assert len(log) == 3


def test_the_least_recently_used_table_goes_first_and_a_huge_one_displaces_nothing():
    cache, log = TableCache(), []
    for share in (0.4, 0.41, 0.4, 0.42, 1.5, 0.4, 0.42, 0.41):
        cache.get(share, LIKE, builder(log, share))
        assert cache.nbytes <= MOST_BYTES
    assert log == [0.4, 0.41, 0.42, 1.5, 0.41]


def test_copies_start_empty():
    cache = TableCache()
    cache.get("key", LIKE, builder([]))
    assert cache.nbytes > 0
    assert copy.deepcopy(cache).nbytes == pickle.loads(pickle.dumps(cache)).nbytes == 0
