"""An analyser goes through its stages wherever a hook, or a stage put in their place, can tell."""

import pytest
import torch
from torch import nn

import timbre_torch as tt
from tests.helpers import assert_near, note
from tests.tiers import slow

RATE = 8000
AUDITORY = "filterbank envelope inhibition roughness roughness.modulation"
STAGES = {
    tt.AuditoryModel: AUDITORY,
    tt.AuditorySpectrogram: "filterbank envelope inhibition",
    tt.CQTSEC: "cqt deconvolution",
    tt.TractFeatures: "filterbank center_surround average",
    tt.TimbreToolbox: "envelope fast_envelope signal stft erb_fft erb_gammatone harmonic "
    "harmonic.pitch",
}
CALLS = [
    (kind, method) for kind in STAGES for method in ("forward", "summary") if hasattr(kind, method)
]
DEAR = [(tt.TimbreToolbox, "forward"), (tt.TractFeatures, "forward")]
SOUNDS = torch.stack([note(0.25, RATE), note(0.25, RATE, 330, seed=1)]).double()


def run(layer, method):
    outputs = getattr(layer, method)(SOUNDS, [2000, 1300])
    if isinstance(outputs, torch.Tensor):
        return list(outputs.unbind(-1)) if method == "summary" else [outputs]
    return list(outputs.values() if isinstance(outputs, dict) else outputs)


def differ(first, second):
    return any(not torch.allclose(a, b, 1e-3, 0) for a, b in zip(first, second, strict=True))


@pytest.mark.parametrize(
    ("kind", "method"), [slow(*call) if call in DEAR else call for call in CALLS]
)
def test_a_hook_on_any_stage_fires_and_changes_nothing(kind, method):
    layer = kind(RATE).double()
    expected = run(layer, method)
    for path in STAGES[kind].split():
        fired = []
        with layer.get_submodule(path).register_forward_hook(lambda *_, f=fired: f.append(True)):
            for ours, theirs in zip(run(layer, method), expected, strict=True):
                assert_near(ours, theirs, 1e-9, path)
        assert fired, path


def test_a_hook_on_all_modules_reaches_every_stage():
    layer, seen = tt.AuditoryModel(RATE), set()
    with nn.modules.module.register_module_forward_pre_hook(lambda stage, _: seen.add(stage)):
        run(layer, "summary")
    assert {layer.get_submodule(path) for path in AUDITORY.split()} <= seen


class Modulus(nn.Module):
    def forward(self, analytic):
        return analytic.abs()


def test_stages_can_be_replaced_by_any_module():
    layer = tt.AuditorySpectrogram(RATE)
    layer.envelope, layer.inhibition = Modulus(), nn.Identity()
    expected = tt.AuditorySpectrogram(RATE, exponent=1, inhibition=False)
    assert_near(layer(SOUNDS), expected(SOUNDS), 1e-4)


@pytest.mark.parametrize(
    ("kind", "path"),
    [
        (tt.AuditoryModel, "envelope"),
        (tt.AuditoryModel, "roughness.modulation"),
        (tt.CQTSEC, "deconvolution"),
        (tt.TimbreToolbox, "envelope"),
        (tt.TimbreToolbox, "fast_envelope"),
    ],
)
def test_a_subclass_of_a_stage_is_not_passed_by(kind, path):
    layer = kind(RATE)
    before, stage = run(layer, "summary"), layer.get_submodule(path)

    class Altered(type(stage)):
        def forward(self, signal, *rest):
            return super().forward(signal * signal.abs(), *rest)

    stage.__class__ = Altered
    assert differ(run(layer, "summary"), before)
