import subprocess
import sys

import pytest
from torch import nn

import timbre_torch as tt
from tests.contract.layers import CASES


def test_every_public_layer_is_under_contract():
    exported = [getattr(tt, name) for name in tt.__all__]
    layers = {item for item in exported if isinstance(item, type) and issubclass(item, nn.Module)}
    # The scaler takes no sound. Its part of the contract is in tests/features/test_scaler.py.
    assert layers == {case.layer for case in CASES} | {tt.FeatureScaler}


@pytest.mark.slow
def test_import_loads_nothing_heavy():
    program = (
        "import sys, torch; before = set(sys.modules); from timbre_torch import TimbreFeatures;"
        "print(*set(sys.modules) - before)"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    packages = {name.split(".")[0] for name in run.stdout.split()} - sys.stdlib_module_names
    assert packages - {"numpy", "torch"} == {"lazy_loader", "timbre_torch"}
