"""Settings for the tests and for the examples in docstrings."""

import pytest
import torch

# The tests run in parallel processes already.
torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)
