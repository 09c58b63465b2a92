"""What differs on a GPU, as nearly as the CPU and the meta device can show it."""

import copy
import importlib
from contextlib import contextmanager
from functools import partial

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import timbre_torch as tt
from tests.contract.case import loss_of
from tests.contract.layers import CASES
from tests.contract.work import Peak, QuickShapes
from tests.helpers import assert_near, note
from timbre_torch import ops
from timbre_torch.corpus.audio.batching import batch_by_length
from timbre_torch.dsp.arithmetic import complex_matmul, matmul
from timbre_torch.ops.running import plans, tiles
from timbre_torch.ops.running.tables import TableCache, cached_tables

# Between them, these take every operation.
WHOLE = (
    "AuditoryModel",
    "AuditoryModel(calibrated)",
    "AuditorySpectrogram",
    "CQTSEC",
    "ModulationFilter",
    "ModulationPowerSpectrum",
    "TimbreToolbox.summary",
    "TractFeatures",
)
QUICK = ("AuditorySpectrogram", "ModulationFilter")
every_model = pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case.name, marks=() if case.name in QUICK else pytest.mark.slow)
        for case in CASES
        if case.name in WHOLE
    ],
)
PRODUCTS = ("aten::mm", "aten::bmm", "aten::addmm", "aten::baddbmm", "aten::convolution")


@pytest.fixture
def accelerator(monkeypatch):
    """The CPU takes an accelerator's path through `ops`."""
    monkeypatch.setattr(tiles, "TILED_DEVICES", ())
    monkeypatch.setenv("TIMBRE_TORCH_KERNELS", "0")


class Calls(TorchDispatchMode):
    """Keeps what `describe` makes of the arguments of some operators."""

    def __init__(self, names, describe):
        super().__init__()
        self.names, self.describe, self.seen = names, describe, set()

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if operator.name().startswith(self.names):
            self.seen.add(self.describe(operator.name(), *args))
        return operator(*args, **(kwargs or {}))


def forward_and_backward(case, device="cpu"):
    layer, signal = case.build(trainable=True).to(device), case.batch(0.05).to(device)
    loss_of(case.run(layer, signal.requires_grad_())).backward()


@contextmanager
def matmul_precision(name):
    torch.set_float32_matmul_precision(name)
    try:
        yield
    finally:
        torch.set_float32_matmul_precision("highest")


def dtype_of_factors(_, left, *others):
    return left.dtype


@every_model
@pytest.mark.usefixtures("accelerator")
def test_no_product_is_left_for_tf32_to_round(case):
    with matmul_precision("high"), Calls(PRODUCTS, dtype_of_factors) as calls:
        forward_and_backward(case)
    assert calls.seen <= {torch.float64, torch.complex128}


@pytest.mark.skipif(not torch.backends.cuda.is_built(), reason="needs a CUDA build of torch")
def test_cuda_follows_its_own_setting(request):
    settings = torch.backends.cuda.matmul
    request.addfinalizer(partial(setattr, settings, "fp32_precision", settings.fp32_precision))
    for setting, dtype in [("ieee", torch.float32), ("tf32", torch.float64)]:
        settings.fp32_precision = setting
        with torch._subclasses.FakeTensorMode(), Calls(PRODUCTS, dtype_of_factors) as calls:
            factor = torch.empty(2, 2, device="cuda")
            assert matmul(factor, factor).dtype == torch.float32
        assert calls.seen == {dtype}


@pytest.mark.slow
def test_a_compiled_product_follows_the_setting():
    graphs = []
    compiled = torch.compile(matmul, backend=lambda g, _: graphs.append(g) or g, fullgraph=True)
    for name in ("highest", "high"):
        with matmul_precision(name):
            compiled(torch.ones(2, 2), torch.ones(2, 2))
    assert ["float64" in graph.code for graph in graphs] == [False, True]


def test_no_other_device_gets_a_complex_product():
    case = next(case for case in CASES if case.name == "GammachirpFilterbank")
    with Calls(PRODUCTS, dtype_of_factors) as calls:
        forward_and_backward(case, "meta")
    assert calls.seen == {torch.float32}


def test_the_real_product_equals_the_complex_one():
    left, right = (torch.randn(2, *size, dtype=torch.complex128) for size in [(3, 4), (5, 4)])
    assert_near(complex_matmul(left, right.mH), left @ right.mH, 1e-14)
    assert torch.autograd.gradcheck(complex_matmul, [x.requires_grad_() for x in (left, right.mT)])


@every_model
@pytest.mark.usefixtures("accelerator")
def test_an_inverse_real_fft_gets_real_ends(case):
    def has_real_ends(_, spectrum, dims, __, size):
        ends = spectrum.movedim(dims[0], -1)[..., :: size if size % 2 else size // 2]
        return bool(ends.imag.abs().max() <= 1e-12 * spectrum.abs().max())

    with Calls("aten::_fft_c2r", has_real_ends) as calls:
        forward_and_backward(case)
    assert False not in calls.seen


@every_model
def test_stretches_and_shared_plans_give_what_the_cpu_gives(case, monkeypatch, request):
    layer, signal = case.build(), case.batch(0.3)
    lengths = [signal.shape[-1], 900]
    expected = case.run(layer, signal, lengths)
    request.getfixturevalue("accelerator")
    monkeypatch.setattr(tiles, "STRETCH_ELEMENTS", 20_000)
    monkeypatch.setattr(plans, "CALL_POINTS", 50_000)
    with ops.shared_fft_plans():
        case.assert_same(case.run(layer, signal, lengths), expected, 1e-4)
    case.assert_same(case.run(layer, signal.requires_grad_(), lengths), expected, 1e-4)


@pytest.mark.slow
def test_ten_minutes_fit_a_small_gpu():
    layer = tt.TimbreFeatures(44100).to("meta")
    with QuickShapes(), Peak() as peak:
        layer(torch.empty(600 * 44100, device="meta"))
    assert 1e9 < peak.bytes < 3e9


def plan_of(name, signal, *others):
    """cuFFT's key: the kind of transform, its size and its number of rows."""
    size = others[-1] if "c2r" in name else signal.shape[-1]
    return name, size, signal.numel() // signal.shape[-1]


@pytest.mark.slow
def test_a_few_dozen_plans_serve_batches_of_every_shape():
    layer, durations = tt.TimbreFeatures(44100).to("meta"), torch.logspace(-0.7, 1.5, 400).tolist()
    with ops.shared_fft_plans(), QuickShapes(), Calls("aten::_fft", plan_of) as calls:
        for batch in batch_by_length(durations, 120)[::6]:
            layer(torch.empty(len(batch), round(durations[batch[-1]] * 44100), device="meta"))
    assert len(calls.seen) <= 36


def test_a_cuda_graph_neither_takes_nor_leaves_a_table_and_streams_share_none(monkeypatch):
    cache, like, state = TableCache(), torch.zeros(1), {"stream": 0, "capturing": False}
    monkeypatch.setattr(torch.Tensor, "is_cuda", True)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda _: state["stream"])
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: state["capturing"])

    def build(like):
        return [like.clone()]

    def table(**changes):
        state.update(changes)
        return cache(build, like)[0]

    captured, plain = table(capturing=True), table(capturing=False)
    assert plain is not captured
    assert table(capturing=True) is not plain
    assert table(capturing=False, stream=1) is not plain
    assert table(stream=0) is plain


@pytest.mark.usefixtures("accelerator")
def test_a_write_that_pytorch_does_not_track_leaves_no_stale_filter():
    """As a moving average of weights makes. It is why only `freeze` lets a GPU keep the tables."""
    layer, sound = (
        tt.AuditorySpectrogram(8000, trainable=True).requires_grad_(False),
        note(0.1, 8000),
    )
    cached_tables.clear()
    before, held = layer(sound), cached_tables.nbytes
    layer.filterbank.centers.change.data.add_(0.05)
    after = layer(sound)
    assert cached_tables.nbytes == held
    assert not torch.equal(after, before)
    assert torch.equal(after, copy.deepcopy(layer)(sound))


@pytest.mark.parametrize("by_identity", [False, True])
@pytest.mark.parametrize("name", ["AuditoryModel.summary", "CQT", "GammatoneSpectrogram"])
@pytest.mark.slow
def test_data_parallel_replicas_have_fresh_filters_and_gradients(
    name, by_identity, monkeypatch, request
):
    """PyTorch's own `replicate`, with copies in place of its broadcast to GPUs."""
    if by_identity:
        request.getfixturevalue("accelerator")
    parallel = importlib.import_module("torch.nn.parallel.replicate")
    monkeypatch.setattr(parallel, "_get_device_index", lambda index, _: index)
    monkeypatch.setattr(
        parallel,
        "_broadcast_coalesced_reshape",
        lambda tensors, devices, detach: [[x.clone() for x in tensors] for _ in devices],
    )
    case = next(case for case in CASES if case.name == name)
    layer, sounds = case.build(trainable=True), case.batch(0.05)
    for _ in range(2):
        with torch.no_grad():
            case.run(parallel.replicate(layer, [0])[0], sounds)
            for parameter in layer.parameters():
                parameter.add_(0.02)
        found, expected = (
            sum(loss_of(case.run(one, sound)) for one, sound in zip(layers, sounds, strict=True))
            for layers in (parallel.replicate(layer, [0, 1]), [layer, layer])
        )
        assert_near(found, expected, 1e-5)
        slopes = (torch.autograd.grad(x, list(layer.parameters())) for x in (found, expected))
        for ours, theirs in zip(*slopes, strict=True):
            assert_near(ours, theirs, 1e-4)
