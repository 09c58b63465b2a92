import pytest
import torch

from tests.contract.case import loss_of
from tests.contract.layers import CASES, either_way, either_way_on_meta, every_layer, in_its_tier
from tests.contract.work import Work, on_fake_cuda
from tests.tiers import quick_for, slow
from timbre_torch.ops.running.tables import cached_tables

ACCELERATORS = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
padded_or_not = pytest.mark.parametrize("padded", quick_for([True], [False, True]))
needs_cuda_build = pytest.mark.skipif(
    not torch.backends.cuda.is_built(), reason="fake CUDA needs a CUDA build of torch"
)
# For the cases with a bank of any size, the option and its values from few channels to many.
CHANNELS = {
    "filters_per_erb": (1, 2, 8),
    "channels": (60, 133, 400),
    "bins_per_octave": (12, 24, 60),
    "partials": (5, 20, 100),
}


def assert_stays_on(device, case, layer, padded, shape, expected):
    """Tensors without values make any reading back fail."""
    signal = torch.empty(shape, device=device)
    lengths = torch.empty(shape[0], dtype=torch.long, device=device) if padded else None
    cached_tables.clear()  # so that building them is seen too
    with Work() as seen:
        outputs = case.run(layer, signal, lengths)
    assert seen.devices == {device}
    assert not seen.uploads
    assert {name: output.shape for name, output in outputs.items()} == expected


def shapes_on_cpu(case):
    signal = case.batch()
    return signal.shape, {name: x.shape for name, x in case.run(case.shared(), signal).items()}


@either_way_on_meta
@padded_or_not
def test_meta(case, trainable, padded):
    layer = case.build(trainable=trainable).to("meta")
    assert_stays_on("meta", case, layer, padded, *shapes_on_cpu(case))


@pytest.mark.slow
@either_way
@padded_or_not
@needs_cuda_build
def test_fake_cuda(case, trainable, padded):
    layer, shapes = case.build(trainable=trainable), shapes_on_cpu(case)
    with on_fake_cuda(layer):
        assert_stays_on("cuda", case, layer, padded, *shapes)


def work_on_cuda(case, shape, **options):
    layer = case.build(**options)
    with on_fake_cuda(layer):
        signal = torch.empty(shape, device="cuda")
        lengths = torch.empty(shape[0], dtype=torch.long, device="cuda")
        with Work() as work:
            case.run(layer, signal, lengths)
    return work


@pytest.mark.slow
@every_layer
@needs_cuda_build
def test_a_larger_batch_launches_no_more_operators(case):
    few, many = (work_on_cuda(case, (items, *case.sound(3).shape)) for items in (2, 200))
    assert many.operators == few.operators
    assert few.bytes < many.bytes <= 100 * few.bytes


@pytest.mark.slow
@needs_cuda_build
@pytest.mark.parametrize(
    ("case", "option"),
    [
        in_its_tier(case, option)
        for case in CASES
        for option in CHANNELS
        if option in case.bad_options
    ],
)
def test_more_channels_launch_no_more_operators(case, option):
    few, *others = (work_on_cuda(case, (2, case.rate), **{option: n}) for n in CHANNELS[option])
    for many in others:
        assert many.operators.total() <= few.operators.total()
        assert many.bytes > few.bytes


@every_layer
@pytest.mark.parametrize("device", ACCELERATORS)
def test_real_accelerators(case, device):
    if not ACCELERATORS[device]:
        pytest.skip(f"no {device} device")
    layer, signal = case.build(trainable=True), case.batch()
    if device == "mps" and signal.dtype == torch.float64:
        pytest.skip("mps has no float64")
    lengths = torch.tensor([signal.shape[-1], 500])
    expected = case.run(layer, signal, lengths)
    outputs = case.run(layer.to(device), signal.to(device), lengths)
    case.assert_same({name: output.cpu() for name, output in outputs.items()}, expected, 1e-3)
    loss_of(outputs).backward()
    assert all(parameter.grad.isfinite().all() for parameter in layer.parameters())


@every_layer
@pytest.mark.parametrize("steps", [pytest.param([7], id="one"), slow(range(11), id="many")])
def test_whole_arrays_give_what_tiles_give(case, monkeypatch, steps):
    """Accelerators and compilers take the last path."""
    layer, signal = case.build(), case.batch(0.5, 5)
    lengths = torch.tensor([signal.shape[-1], 900, 1500, 2000, 1])
    results = []
    # From no split, through several items a tile, down to single channels.
    for index, elements in enumerate([1 << 40, *(round(2_000 * 1.7**n) for n in steps)]):
        monkeypatch.setattr("timbre_torch.ops.running.tiles.TILE_ELEMENTS", elements)
        results.append(case.run(layer, signal.clone().requires_grad_(index % 2 == 1), lengths))
    monkeypatch.setattr("timbre_torch.ops.running.tiles.TILED_DEVICES", ())
    results.append(case.run(layer, signal, lengths))
    for tiled in results[1:]:
        case.assert_same(tiled, results[0], 1e-4)


@either_way
def test_parameters_and_buffers_are_real_float32(case, trainable):
    layer = case.build(trainable=trainable)
    assert {x.dtype for x in [*layer.parameters(), *layer.buffers()]} == {torch.float32}


@every_layer
def test_a_layer_left_behind_says_so(case):
    with pytest.raises(RuntimeError, match="the input is on meta but the layer is on cpu"):
        case.run(case.shared(), case.sound().to("meta"))
