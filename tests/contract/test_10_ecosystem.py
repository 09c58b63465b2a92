"""Compiling, exporting, the transforms of torch.func, checkpointing and data-parallel training."""

import re
import shutil
import socket

import pytest
import torch
from torch.autograd import forward_ad
from torch.nn.parallel import DistributedDataParallel
from torch.utils.checkpoint import checkpoint

import timbre_torch as tt
from tests.contract.case import Bound, loss_of
from tests.contract.layers import CASES, every_layer
from tests.helpers import assert_near, note


def padded(case, seconds, items):
    """A long sound repeats, so that its last block is as loud as its first."""
    signal = torch.cat([case.batch(min(seconds, 1), items)] * max(1, int(seconds)), -1)
    length = signal.shape[-1]
    return signal, torch.tensor([length - item * length // 5 for item in range(items)])


def gradients(call, layer, signal, lengths):
    signal = signal.detach().requires_grad_()
    return torch.autograd.grad(loss_of(call(signal, lengths)), [signal, *layer.parameters()])


def assert_all_near(actual, expected, tolerance):
    for ours, theirs in zip(actual, expected, strict=True):
        assert_near(ours, theirs, tolerance)


class Graphs(list):
    """A compiler that runs the graphs as they are, and keeps them."""

    def __call__(self, graph, _):
        self.append(graph)
        return graph.forward


@pytest.fixture(autouse=True)
def _nothing_compiled():
    yield
    torch.compiler.reset()


# Tracing for any length is several times as dear as for one shape. The analysers, and the stages
# with a path of their own, get it. These run the same operations, and take one shape.
ONE_SHAPE = re.compile(
    r".*\((matlab|calibrated|refine|power|pcen)\)|.*\.(summary|spectrogram|forward\(b\))"
    r"|ERBletFilterbank|LateralInhibition|Roughness|CQT|CQTDeconvolution"
    r"|TemporalEnvelope|FramedSignal|(STFT|ERB|Gammatone)Spectrogram|SwipePitch|HarmonicPartials"
    r"|GammachirpFilterbank|CenterSurround|TractAverage|Sharpness|Loudness\.stationary|TimbreLoss"
)


@pytest.fixture
def without_kernels(monkeypatch):
    """A graph holds the formulas. A kernel rounds otherwise, and on a tie may take the next bin."""
    monkeypatch.setenv("TIMBRE_TORCH_KERNELS", "0")


def cases(of_one_shape):
    chosen = [case for case in CASES if bool(ONE_SHAPE.fullmatch(case.name)) == of_one_shape]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case.name)


@pytest.mark.slow
@cases(of_one_shape=True)
def test_a_part_compiles_and_exports_alone(case):
    case = case.traced or case
    layer, inputs = Bound(case, case.build()), padded(case, *case.traced_sizes[0])
    compiled = torch.compile(layer, backend="eager", fullgraph=True, dynamic=False)
    for traced in (compiled, torch.export.export(layer, inputs).module()):
        case.assert_same(traced(*inputs), layer(*inputs), 1e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("without_kernels")
@cases(of_one_shape=False)
def test_one_compiled_graph_serves_every_length_and_batch(case):
    case = case.traced or case
    layer, graphs = Bound(case, case.build(trainable=True)), Graphs()
    compiled = torch.compile(layer, backend=graphs.__call__, fullgraph=True, dynamic=True)
    for size in case.traced_sizes:
        inputs = padded(case, *size)
        case.assert_same(compiled(*inputs), layer(*inputs), 1e-4)
    assert len(graphs) == 1


@pytest.mark.slow
@pytest.mark.usefixtures("without_kernels")
@cases(of_one_shape=False)
def test_one_exported_program_serves_every_length_and_batch(case):
    case = case.traced or case
    layer, example = Bound(case, case.build()), padded(case, *case.traced_sizes[0])
    free = torch.export.Dim.DYNAMIC
    shapes = {0: free, example[0].ndim - 1: free}, {0: free}
    exported = torch.export.export(layer, example, dynamic_shapes=shapes).module()
    for size in [*case.traced_sizes, (case.traced_sizes[1][0], 1)]:
        inputs = padded(case, *size)
        case.assert_same(exported(*inputs), layer(*inputs), 1e-4)


tracing = pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore:.*torch.jit.trace")


@tracing
def test_a_trace_refuses_a_sound_that_is_too_long_for_its_blocks():
    layer, more = tt.AuditorySpectrogram(8000), torch.randn(3, 4000)
    traced = torch.jit.trace(layer, torch.randn(2, 4000), check_trace=False)
    assert_near(traced(more), layer(more), 1e-4)
    with pytest.raises(RuntimeError, match="exceeds dimension size"):
        traced(torch.randn(2, 9000))


@pytest.mark.slow
@every_layer
@tracing
def test_a_trace_serves_other_sounds_of_its_shape(case):
    layer, (signal, lengths) = Bound(case, case.build()), padded(case, 0.05, 2)
    traced = torch.jit.trace(layer, (signal, lengths), strict=False, check_trace=False)
    inputs = 0.5 * signal.flip(0), lengths.flip(0) - 3
    with torch.jit.optimized_execution(False):
        case.assert_same(traced(*inputs), layer(*inputs), 1e-4)


@pytest.mark.slow
def test_by_default_only_the_second_length_is_compiled_anew():
    layer, graphs = tt.AuditorySpectrogram(16000), Graphs()
    compiled = torch.compile(layer, backend=graphs.__call__, fullgraph=True)
    for length in (4000, 5001, 160 * 50, 70_000):
        sound = torch.randn(2, length)
        assert_near(compiled(sound), layer(sound), 1e-4)
    assert len(graphs) == 2


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("g++"), reason="the default backend needs a C++ compiler")
@pytest.mark.filterwarnings("ignore:::torch", "ignore:.*torch.jit.script_method")
def test_the_default_backend_gives_the_values_and_the_gradients():
    layer = tt.AuditorySpectrogram(16000, trainable=True)
    compiled = torch.compile(layer, fullgraph=True, dynamic=True)
    for seconds in (0.5, 2.71):
        sounds = torch.stack([note(seconds, 16000, 220 + 99 * i, i) for i in range(2)])
        outputs = [call(sounds) for call in (compiled, layer)]
        assert_near(*outputs, 1e-4)
        slopes = [torch.autograd.grad(x.square().sum(), list(layer.parameters())) for x in outputs]
        assert_all_near(*slopes, 1e-3)


@every_layer
def test_vmap_equals_a_batch(case):
    layer, inputs = Bound(case, case.build(trainable=True)), padded(case, 0.2, 3)
    case.assert_same(torch.vmap(layer)(*inputs), layer(*inputs), 1e-4)


@pytest.mark.slow
@every_layer
def test_every_way_to_a_gradient_agrees(case):
    """Only the plain way takes the backward passes that are written by hand."""
    layer = Bound(case, case.build(trainable=True)).double()
    signal, lengths = padded(case, 0.15, 2)
    signal = signal.double()
    expected = gradients(layer, layer, signal, lengths)

    def loss(signal, parameters):
        return loss_of(torch.func.functional_call(layer, parameters, (signal, lengths)))

    by_signal, by_name = torch.func.grad(loss, (0, 1))(signal, dict(layer.named_parameters()))
    assert_all_near([by_signal, *by_name.values()], expected, 1e-7)
    assert_all_near(gradients(torch.vmap(layer), layer, signal, lengths), expected, 1e-7)
    for reentrant in (False, True):
        leaf, names = signal.clone().requires_grad_(), list(layer(signal, lengths))
        outputs = checkpoint(
            lambda x: tuple(layer(x, lengths).values()), leaf, use_reentrant=reentrant
        )
        layer.zero_grad()
        loss_of(dict(zip(names, outputs, strict=True))).backward()
        assert_all_near([leaf.grad, *(p.grad for p in layer.parameters())], expected, 1e-9)


@pytest.mark.slow
@every_layer
def test_jacobians_and_gradients_by_item(case):
    layer, (signal, lengths) = Bound(case, case.build()).double(), padded(case, 0.15, 2)

    def loss(item, length):
        return loss_of(layer(item, length))

    def losses(signal):
        return torch.stack([loss(*pair) for pair in zip(signal, lengths, strict=True)])

    signal = signal.double().requires_grad_()
    (expected,) = torch.autograd.grad(losses(signal).sum(), signal)
    assert_near(torch.vmap(torch.func.grad(loss))(signal, lengths), expected, 1e-7)
    jacobian = torch.func.jacrev(losses)(signal)
    assert_near(torch.stack([jacobian[0, 0], jacobian[1, 1]]), expected, 1e-7)
    assert not jacobian[0, 1].any()


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_the_forward_mode_passes_the_backward_passes_by():
    layer = tt.AuditorySpectrogram(16000, trainable=True).double()
    sound, direction = note(0.2, 16000).double().requires_grad_(), torch.randn(3200).double()
    (gradient,) = torch.autograd.grad(layer(sound).sum(), sound)
    with forward_ad.dual_level():
        slope = forward_ad.unpack_dual(layer(forward_ad.make_dual(sound, direction)).sum()).tangent
    assert_near(slope, gradient @ direction, 1e-9)


def learners():
    """With two whose parameters do not all take part."""
    for case in CASES:
        if case.learns:
            yield case.name, Bound(case, case.build(trainable=True)), case
    plain = next(case for case in CASES if case.name == "AuditorySpectrogram")
    few = ["auditory.spectral_centroid", "toolbox.erb_fft.centroid.median"]
    yield "subset", Bound(plain, tt.TimbreFeatures(16000, features=few, trainable=True)), plain
    yield "plane", Bound(plain, tt.ModulationPowerSpectrum(16000, trainable=True)), plain


def train_in_parallel(rank, store):
    torch.set_num_threads(1)
    torch.distributed.init_process_group("gloo", f"file://{store}", rank=rank, world_size=2)
    for name, layer, case in learners():
        sounds = [case.sound(0.15, seed) for seed in range(2)]
        sum(loss_of(layer(sound, None)) / 2 for sound in sounds).backward()
        expected = [parameter.grad for parameter in layer.parameters()]
        parallel = DistributedDataParallel(layer)
        for _ in range(2):  # an unused parameter shows in the second step
            parallel.zero_grad()
            loss_of(parallel(sounds[rank], None)).backward()
        for parameter, gradient in zip(layer.parameters(), expected, strict=True):
            assert_near(parameter.grad, gradient, 1e-4, name)
    torch.distributed.destroy_process_group()


@pytest.mark.slow
def test_two_processes_share_the_gradients_of_every_parameter(tmp_path, monkeypatch):
    loopback = next(name for _, name in socket.if_nameindex() if name.startswith("lo"))
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", loopback)
    torch.multiprocessing.spawn(train_in_parallel, (tmp_path / "store",), nprocs=2)
