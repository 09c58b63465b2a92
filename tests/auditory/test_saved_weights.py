"""Weights of format 1 keep their meaning."""

import pytest
import torch

import timbre_torch as tt

FORMAT_1 = {
    "filterbank.centers.change": (65,),
    "filterbank.widths.change": (65,),
    "envelope.exponent.change": (),
    "inhibition.strength.change": (65,),
    "roughness.modulation.centers.change": (14,),
    "roughness.modulation.widths.change": (15,),
    "roughness.scale.change": (),
    **{f"roughness.rule.{name}.change": (7,) for name in ("gain", "corner", "fall")},
    **{
        f"roughness.rule.{name}.change": ()
        for name in ("rise", "knee", "trough_share", "depth_exponent")
    },
}
# The mean of each quantity after a change of 0.1, recorded when the format was fixed.
MEANS = [
    2234.94,
    343.744,
    0.548453,
    1.04952,
    359.158,
    81.6561,
    1.10517,
    0.0374472,
    71.2592,
    1.00802,
    0.81727,
    0.228137,
    0.321583,
    2.36629,
]


def test_format_1_loads():
    model = tt.AuditoryModel(16000, trainable=True)
    model.load_state_dict({name: torch.full(shape, 0.1) for name, shape in FORMAT_1.items()})
    assert model.state_dict()._metadata["filterbank.centers"]["version"] == 1
    values = [
        model.get_submodule(name.removesuffix(".change"))().mean().item() for name in FORMAT_1
    ]
    # The scale starts where the reference tone reads 1 asper, so it is kept as a ratio.
    values[6] /= model.roughness.scale.initial_value
    assert values == pytest.approx(MEANS, rel=1e-4)
