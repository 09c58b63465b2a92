"""All the layers under contract, and their tiers.

The first case of each layer is in the quick tier. Its further cases (presets, conventions, other
methods) are in the slow one, as are the tests and parameters that a family marks `slow`.
"""

import importlib
import pkgutil

import pytest

from tests.contract import cases
from timbre_torch import TimbreFeatures

CASES = [
    case
    for module in pkgutil.iter_modules(cases.__path__)
    for case in importlib.import_module(f"{cases.__name__}.{module.name}").CASES
]


def in_its_tier(case, *further_values, id=None, is_slow=False):
    is_first = case is next(other for other in CASES if other.layer is case.layer)
    marks = () if is_first and not is_slow else pytest.mark.slow
    return pytest.param(case, *further_values, id=id or case.name, marks=marks)


def _either_way(slow_layer=None):
    return pytest.mark.parametrize(
        ("case", "trainable"),
        [
            in_its_tier(
                case,
                trainable,
                id=f"{way}-{case.name}",
                is_slow=trainable or case.layer is slow_layer,
            )
            for case in CASES
            for way, trainable in [("frozen", False), ("trainable", True)]
            if case.learns or not trainable
        ],
    )


every_layer = pytest.mark.parametrize("case", [in_its_tier(case) for case in CASES])
every_learner = pytest.mark.parametrize(
    "case", [in_its_tier(case) for case in CASES if case.learns]
)
# Frozen and trainable. The quick tier takes the frozen layer, which keeps tables between calls.
either_way = _either_way()
# Operators are slow without values, and `TimbreFeatures` only joins analysers that have cases.
every_layer_on_meta = pytest.mark.parametrize(
    "case", [in_its_tier(case, is_slow=case.layer is TimbreFeatures) for case in CASES]
)
either_way_on_meta = _either_way(slow_layer=TimbreFeatures)
