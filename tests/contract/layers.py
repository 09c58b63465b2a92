"""All the layers under contract."""

import importlib
import pkgutil

import pytest

from tests.contract import cases

CASES = [
    case
    for module in pkgutil.iter_modules(cases.__path__)
    for case in importlib.import_module(f"{cases.__name__}.{module.name}").CASES
]
every_layer = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
