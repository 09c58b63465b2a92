import math

import pytest
import torch

from timbre_torch.core.quantity import Quantity


def test_small_changes_are_log_ratios_whatever_the_unit():
    quantity = Quantity.around([0.5, 8000.0], 2, trainable=True)
    quantity.change.data.fill_(0.01)
    assert quantity().tolist() == pytest.approx([0.5 * math.exp(0.01), 8000 * math.exp(0.01)], 1e-5)


def test_the_value_starts_where_it_was_put_and_ends_at_its_bounds():
    quantity = Quantity([1.0, 3.0, 10.0], 1, 10, trainable=True)
    assert quantity().tolist() == [1, 3, 10]
    for change, bound in [(-torch.inf, 1), (torch.inf, 10)]:
        quantity.change.data.fill_(change)
        assert quantity().tolist() == pytest.approx([bound] * 3, 1e-5)
