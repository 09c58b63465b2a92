import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tests.contract.case import loss_of
from tests.contract.layers import every_layer

ACCELERATORS = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
either_way = pytest.mark.parametrize("trainable", [False, True])


class DevicesSeen(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.types = set()

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        result = operator(*args, **(kwargs or {}))
        self.types |= {x.device.type for x in tree_leaves(result) if isinstance(x, torch.Tensor)}
        return result


def assert_stays_on(device, case, layer, shape, expected):
    """Tensors without values make any reading back fail."""
    signal = torch.empty(shape, device=device)
    for lengths in (None, torch.empty(shape[0], dtype=torch.long, device=device)):
        with DevicesSeen() as seen:
            outputs = case.run(layer, signal, lengths)
        assert seen.types == {device}
        assert {name: output.shape for name, output in outputs.items()} == expected


def shapes_on_cpu(case):
    signal = case.batch()
    return signal.shape, {name: x.shape for name, x in case.run(case.build(), signal).items()}


@every_layer
@either_way
def test_meta(case, trainable):
    assert_stays_on("meta", case, case.build(trainable=trainable).to("meta"), *shapes_on_cpu(case))


@every_layer
@either_way
@pytest.mark.skipif(
    not torch.backends.cuda.is_built(), reason="fake CUDA needs a CUDA build of torch"
)
def test_fake_cuda(case, trainable):
    layer, shapes = case.build(trainable=trainable), shapes_on_cpu(case)
    # Autograd would look for a real device.
    with FakeTensorMode(), torch.no_grad():
        for module in layer.modules():
            for tensors in (module._parameters, module._buffers):
                for name, real in tensors.items():
                    if real is not None:
                        tensors[name] = torch.empty(real.shape, dtype=real.dtype, device="cuda")
        assert_stays_on("cuda", case, layer, *shapes)


@every_layer
@pytest.mark.parametrize("device", ACCELERATORS)
def test_real_accelerators(case, device):
    if not ACCELERATORS[device]:
        pytest.skip(f"no {device} device")
    layer, signal = case.build(trainable=True), case.batch()
    lengths = torch.tensor([signal.shape[-1], 500])
    expected = case.run(layer, signal, lengths)
    outputs = case.run(layer.to(device), signal.to(device), lengths)
    case.assert_same({name: output.cpu() for name, output in outputs.items()}, expected, 1e-3)
    loss_of(outputs).backward()
    assert all(parameter.grad.isfinite().all() for parameter in layer.parameters())


@every_layer
def test_whole_arrays_give_what_tiles_give(case, monkeypatch):
    """Accelerators take the first path, and the CPU the second."""
    layer, signal = case.build(), case.batch(0.5, 5)
    lengths = torch.tensor([signal.shape[-1], 900, 1500, 2000, 1])
    results = []
    # From no split, through several items a tile, down to single channels.
    for index, elements in enumerate([1 << 40, *(round(2_000 * 1.7**n) for n in range(11))]):
        monkeypatch.setattr("timbre_torch.core.tiles.TILE_ELEMENTS", elements)
        results.append(case.run(layer, signal.clone().requires_grad_(index % 2 == 1), lengths))
    for tiled in results[1:]:
        case.assert_same(tiled, results[0], 1e-4)


@every_layer
@either_way
def test_parameters_and_buffers_are_real_float32(case, trainable):
    layer = case.build(trainable=trainable)
    assert {x.dtype for x in [*layer.parameters(), *layer.buffers()]} == {torch.float32}


@every_layer
def test_a_layer_left_behind_says_so(case):
    with pytest.raises(RuntimeError, match="the input is on meta but the layer is on cpu"):
        case.run(case.build(), case.sound().to("meta"))
