"""The contract's lines on values, for all robust features. Its own case has a few of each kind."""

import pytest

from tests.contract import test_2_lengths as lengths
from tests.contract import test_3_any_sound as any_sound
from tests.contract import test_4_gradients as gradients
from tests.contract import test_5_trainable as trainable
from tests.contract import test_6_devices as devices
from tests.contract import test_7_precision as precision
from tests.contract import test_10_ecosystem as ecosystem
from tests.contract.cases.features import case
from tests.tiers import slow

FURTHER = [f"toolbox.*.centroid.{name}" for name in ("mean", "std", "min", "max")] + ["*vibrato*"]
ALL = case("every robust feature", features=["*", *FURTHER], robust=True)


def on_meta():
    shapes = {"output": (2, len(ALL.features))}
    devices.assert_stays_on("meta", ALL, ALL.build().to("meta"), True, (2, 3000), shapes)


@pytest.mark.parametrize(
    "line",
    [
        pytest.param(
            lambda: lengths.test_an_item_gets_what_it_gets_alone(ALL, "nan"), id="lengths"
        ),
        slow(lambda: any_sound.test_every_length_from_one_sample(ALL, 1), id="short"),
        slow(lambda: any_sound.test_gain_acts_as_documented(ALL, 1e-4), id="gain"),
        slow(lambda: gradients.test_first_derivatives(ALL, "input"), id="gradient"),
        slow(lambda: precision.test_the_input_sets_the_precision(ALL, False), id="precision"),
        slow(lambda: ecosystem.test_vmap_equals_a_batch(ALL), id="vmap"),
        slow(lambda: trainable.test_every_parameter_gets_a_gradient(ALL), id="trainable"),
        slow(lambda: precision.test_the_default_dtype_changes_nothing(ALL), id="dtype"),
        slow(on_meta, id="meta"),
    ],
)
def test_every_feature_keeps_the_line(line):
    line()


@pytest.mark.slow
def test_awkward_sounds_give_finite_values_and_gradients():
    for sound in any_sound.awkward_sounds(ALL.rate).values():
        any_sound.assert_finite_with_gradients(ALL, ALL.shared(), sound)
