"""When kernels run, and what they survive."""

import math
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numba
import pytest
import torch
from torch.autograd import forward_ad
from torch.utils.checkpoint import checkpoint

from tests.conftest import ROOT
from tests.contract.work import Work
from tests.helpers import assert_near
from tests.ops import toy_kernel
from tests.ops.kernels import assert_kernel_matches, kernels, on_threads
from tests.ops.toy_kernel import power
from timbre_torch.ops.cpu.runtime import compiling

BASES, EXPONENT = torch.linspace(0.1, 9, 7 * 33).view(7, 33), torch.tensor(0.3)


@pytest.fixture(autouse=True)
def _with_kernels():
    with kernels(True):
        yield


def test_a_kernel_gives_its_formula():
    assert_kernel_matches(power, BASES, EXPONENT)


def test_the_polynomials_are_as_good_as_float32():
    for low, high, tolerance in ((-0.3, 0.3, 3e-7), (-37, 38, 1e-5)):
        bases = torch.logspace(low, high, 10001)[None]
        assert (power(bases, 1.0) / bases - 1).abs().max() < tolerance
    extremes = power(torch.tensor([[0, 1e-30, 1e30, math.inf, math.nan]]), 2.0)
    expected = torch.tensor([[0, 0, math.inf, math.inf, math.nan]])
    torch.testing.assert_close(extremes, expected, equal_nan=True)


def within(context):
    def call(function):
        with context():
            return function(BASES)

    return call


def with_tangent(function):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(function(forward_ad.make_dual(BASES, BASES))).tangent


CALLS = {
    "switched off": within(lambda: kernels(False)),
    "counted": within(Work),
    "float64": lambda function: function(BASES.double()),
    "meta": lambda function: torch.tensor(function(BASES.to("meta")).shape),
    "vmap": lambda function: torch.vmap(function)(BASES[None]),
    "grad": lambda function: torch.func.grad(lambda x: function(x).sum())(BASES),
    "forward mode": with_tangent,
    "trace": lambda function: torch.jit.trace(function, BASES, check_trace=False)(BASES + 1),
    "compile": lambda function: torch.compile(function, backend="eager", fullgraph=True)(BASES),
}


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x == "compile")) for x in CALLS]
)
def test_the_formula_runs_wherever_a_kernel_could_be_noticed(name):
    with mock.patch.object(toy_kernel, "run", side_effect=AssertionError("a kernel ran")):
        result = CALLS[name](lambda x: power(x, 0.3))
    assert torch.equal(result, CALLS[name](lambda x: x**0.3))


def test_second_derivatives_and_batched_gradients_go_through_the_formula():
    def derivatives(function):
        bases = BASES.clone().requires_grad_()
        result = function(bases, bases.mean() / 9)  # one input comes from the other
        slopes = torch.stack([BASES, 1 / BASES])
        batched = torch.autograd.grad(result, bases, slopes, True, is_grads_batched=True)
        (first,) = torch.autograd.grad(result.square().sum(), bases, create_graph=True)
        return *batched, first, *torch.autograd.grad(first.square().sum(), bases)

    for pair in zip(derivatives(power), derivatives(torch.pow), strict=True):
        assert_near(*pair, 1e-5)


@pytest.mark.parametrize("reentrant", [False, True])
def test_checkpointing(reentrant):
    bases = BASES.clone().requires_grad_()
    checkpoint(power, bases, EXPONENT, use_reentrant=reentrant).sum().backward()
    assert_near(bases.grad, 0.3 * BASES**-0.7, 1e-5)


def test_several_callers_at_once():
    exponents = [0.1 * n for n in range(40)]
    expected = [power(BASES, exponent) for exponent in exponents]
    with on_threads(3), ThreadPoolExecutor(4) as callers:
        results = list(callers.map(lambda exponent: power(BASES, exponent), exponents))
    assert all(map(torch.equal, results, expected))


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_forked_worker_starts_threads_of_its_own():
    with on_threads(3), warnings.catch_warnings(action="ignore"):
        expected = power(BASES, 0.3)
        loader = torch.utils.data.DataLoader(
            [0.3],
            collate_fn=lambda exponents: power(BASES, *exponents).tolist(),
            num_workers=1,
            multiprocessing_context="fork",
            timeout=60,
        )
        assert list(loader) == [expected.tolist()]


def test_a_long_wait_is_explained_once_and_a_short_one_not(capsys, monkeypatch):
    def compile_until_the_timer_ends(notice):
        notice.on_start(None)
        notice._timer.join()
        notice.on_end(None)

    notice = compiling._Notice()
    monkeypatch.setattr(compiling, "PATIENCE", 1000)
    notice.on_start(None)
    notice.on_end(None)
    assert not capsys.readouterr().err
    monkeypatch.setattr(compiling, "PATIENCE", 0)
    for _ in range(2):
        compile_until_the_timer_ends(notice)
    assert capsys.readouterr().err.count("compiling") == 1

    closed = mock.Mock(**{"write.side_effect": ValueError("I/O operation on closed file")})
    for stream in (closed, None):
        with mock.patch("sys.stderr", stream), mock.patch.object(threading, "excepthook") as hook:
            compile_until_the_timer_ends(compiling._Notice())
        assert not hook.called


@pytest.mark.parametrize("fault", ["no folder", "full disk"])
def test_a_kernel_runs_where_its_cache_cannot_be_written(fault, tmp_path, monkeypatch):
    def fill(start, stop, values):
        values[0] = stop

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    failing = mock.Mock(side_effect=OSError(fault))
    if fault == "no folder":
        monkeypatch.setattr("tempfile.TemporaryFile", failing)  # how Numba tries a folder
    else:
        monkeypatch.setattr("os.replace", failing)
    values = torch.zeros(1)
    toy_kernel.run(compiling.kernel(fill), 3, values)
    assert failing.called
    assert values.item() == 3


def python(code, **variables):
    start = "import sys, torch\nfrom timbre_torch import ops\n"
    options = {"cwd": ROOT, "env": os.environ | variables, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", start + code], **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_numba_is_imported_late_and_may_be_missing():
    python(
        "assert 'numba' not in sys.modules\n"
        "sys.modules['numba'] = None\n"
        "assert abs(ops.hann_average(torch.ones(1, 1, 99), 9)[0, 0, 5] - 1) < 1e-6"
    )


@pytest.mark.slow
def test_a_second_process_compiles_nothing(tmp_path):
    code = (
        "from tests.ops.toy_kernel import power, raise_rows\n"
        "power(torch.ones(2, 2), 2.0)\n"
        "print(len(raise_rows.stats.cache_hits))"
    )
    assert [python(code, NUMBA_CACHE_DIR=str(tmp_path)).strip() for _ in range(2)] == ["0", "1"]


def test_a_number_from_another_file_renames_the_cache(monkeypatch):
    """Numba compiles it in, and would go on loading the old code after an upgrade."""
    loop = toy_kernel.raise_rows.py_func
    monkeypatch.setattr(toy_kernel, "ORDER", 4, raising=False)
    before = compiling._version(loop)
    assert compiling._version(loop) == before
    monkeypatch.setattr(toy_kernel, "ORDER", 6)
    assert compiling._version(loop) != before
