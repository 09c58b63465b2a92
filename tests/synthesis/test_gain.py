import torch

from tests.helpers import assert_near, times
from timbre_torch.synthesis.gain import SmoothGain

RATE = 8000


def test_the_longest_linear_fade_rises_with_time_at_every_sample():
    t = times(2, RATE)
    gain = SmoothGain(torch.ones_like(t), RATE, max_gain_db=1000)
    *_, longest = gain.fades()
    # Away from the ends, which the smoothing rounds off.
    inside = (t >= 0.5) & (t <= 1.5)
    faded = gain(longest)[inside]
    assert (faded.diff() > 0).all()
    assert_near(faded / faded[-1], t[inside] / 1.5, 0.01)
