import numpy as np
import torch
from scipy import stats

from tests.helpers import assert_near
from timbre_torch.ops.basic.quantiles import median_and_iqr


def test_the_gradient_is_a_gaussian_over_the_ranks_of_the_item_s_own_frames():
    count = 12
    values = torch.rand(1, 30, dtype=torch.float64, requires_grad=True)
    ranks = (stats.rankdata(values.detach()[0, :count]) - 0.5) / count
    bells = stats.norm.pdf(ranks, [[0.25], [0.5], [0.75]], 0.1)
    first, middle, third = np.pad(bells / bells.sum(1, keepdims=True), ((0, 0), (0, 30 - count)))
    median, iqr = median_and_iqr(values, torch.tensor([count]))[0]
    assert_near(torch.autograd.grad(median, values, retain_graph=True)[0][0], middle, 1e-6)
    assert_near(torch.autograd.grad(iqr, values)[0][0], third - first, 1e-6)
