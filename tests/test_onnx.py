"""The layers that docs/deployment.md lists, run in ONNX Runtime."""

from pathlib import Path

import onnxruntime
import pytest
import torch
from torch import nn

import timbre_torch as tt
from tests.contract.case import Bound, as_real
from tests.contract.layers import CASES
from tests.helpers import assert_near, note

pytestmark = pytest.mark.filterwarnings("ignore:::torch", "ignore:.*LeafSpec")
PAGE = (Path(__file__).parents[1] / "docs" / "deployment.md").read_text("utf-8")
LISTED, UNSUPPORTED = (
    PAGE.split(opening)[1].split("\n\n")[0].split("`")[1::2]
    for opening in ("These layers export:", "These layers are not supported:")
)
WITH_TIME = [name for name in LISTED if name != "FeatureScaler"]
FREE = torch.export.Dim.DYNAMIC


def in_onnx_runtime(model, example, shapes):
    program = torch.onnx.export(model.eval(), example, dynamic_shapes=shapes, verbose=False)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(
        program.model_proto.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )

    def run(*inputs):
        feed = {one.name: x.numpy() for one, x in zip(session.get_inputs(), inputs, strict=True)}
        return [torch.from_numpy(output) for output in session.run(None, feed)]

    return run


def test_the_page_says_of_every_layer_whether_it_exports():
    layers = {case.layer.__name__ for case in CASES} | {"FeatureScaler"}
    assert sorted(LISTED + UNSUPPORTED) == sorted(layers)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*WITH_TIME, "Cochleagram(power)", "Cochleagram(pcen)"])
def test_a_listed_layer_gives_its_eager_result_at_any_length(name):
    (case,) = (case for case in CASES if case.name == name)
    layer, signal = Bound(case, case.build()), case.batch(0.3, 3)
    shapes = {0: FREE, signal.ndim - 1: FREE}, {0: FREE}
    run = in_onnx_runtime(layer, (signal, torch.tensor([100, 200, 300])), shapes)
    for signal in (case.batch(0.41), case.batch(3.1)):
        lengths = torch.tensor([signal.shape[-1], signal.shape[-1] // 2])
        expected = {name: as_real(x) for name, x in layer(signal, lengths).items()}
        case.assert_same(dict(zip(expected, run(signal, lengths), strict=True)), expected, 1e-4)


@pytest.mark.slow
def test_a_fitted_scaler_gives_its_eager_result_for_any_value():
    table = torch.randn(99, 4).exp() * torch.tensor([1e-9, 1, 1e3, 0])
    scaler = tt.FeatureScaler().fit(table)
    run = in_onnx_runtime(scaler, (table[:3],), ({0: FREE},))
    rows = torch.cat([table, 1e4 * table, -table, torch.full((1, 4), torch.nan)])
    torch.testing.assert_close(run(rows)[0], scaler(rows), rtol=0, atol=1e-4, equal_nan=True)


@pytest.mark.slow
def test_a_trained_classifier_behind_the_spectrogram():
    model = nn.Sequential(
        tt.AuditorySpectrogram(44100, trainable=True),
        nn.Conv1d(84, 16, 5, padding=2),
        nn.BatchNorm1d(16),
        nn.ReLU(),
        nn.AdaptiveAvgPool1d(1),
        nn.Flatten(),
        nn.Linear(16, 3),
    )
    sounds = torch.stack([note(0.5, 44100, 110 * (i + 1), i) for i in range(3)])
    optimiser = torch.optim.Adam(model.parameters(), 0.03)
    for _ in range(3):
        optimiser.zero_grad()
        nn.functional.cross_entropy(model(sounds), torch.arange(3)).backward()
        optimiser.step()
    run = in_onnx_runtime(model, (sounds,), ({0: FREE, 1: FREE},))
    for waveform in (sounds, note(2.5, 44100)[None], torch.zeros(2, 9000)):
        assert_near(run(waveform)[0], model(waveform), 1e-4)
