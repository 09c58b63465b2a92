"""Settings for the tests and for the examples in docstrings."""

import gc

import pytest
import torch

# The tests run in parallel processes already.
torch.set_num_threads(1)


def pytest_collection_finish():
    # Or each full collection of garbage walks through torch and all the tests again.
    gc.freeze()


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)
