import pytest
import torch

import timbre_torch as tt
from tests.helpers import note
from timbre_torch.synthesis import eigendistortions


def test_both_ends_are_those_of_the_whole_jacobian():
    weights, sound = torch.randn(60, 20).double() / 4, torch.randn(20).double()

    def model(x):
        return {"bent": torch.tanh(weights @ x), "large": 1000 * x[:5].square()}

    norms = [output.norm() for output in model(sound).values()]
    blocks = torch.autograd.functional.jacobian(lambda x: tuple(model(x).values()), sound)
    jacobian = torch.cat([block / norm for block, norm in zip(blocks, norms, strict=True)]) / 2**0.5
    _, values, vectors = torch.linalg.svd(jacobian)

    found = eigendistortions(model, sound, tolerance=1e-9)
    assert (found.most_response, found.least_response) == pytest.approx(values[[0, -1]].tolist())
    assert abs(found.most @ vectors[0]) == pytest.approx(1)
    assert abs(found.least @ vectors[-1]) == pytest.approx(1)


def test_the_response_is_what_adding_the_distortion_does():
    model, sound = tt.AuditorySpectrogram(8000).double(), note(0.2, 8000).double()
    found = eigendistortions(model, sound)

    def response(change):
        return (model(sound + 1e-6 * change) - model(sound)).norm() / model(sound).norm() / 1e-6

    noise = torch.nn.functional.normalize(torch.randn_like(sound), dim=0)
    assert response(found.most) == pytest.approx(found.most_response, rel=0.01)
    assert response(found.least) == pytest.approx(found.least_response, rel=0.01)
    assert 5 * response(found.least) < response(noise) < response(found.most) / 5


def test_too_few_steps_are_reported():
    gains = torch.linspace(1, 2, 500)
    with pytest.warns(RuntimeWarning, match="allow more steps"):
        found = eigendistortions(lambda x: gains * x, torch.ones(500), steps=3)
    assert not found.reached
    assert found.error > 0.01


def test_a_model_that_notices_everything_alike():
    found = eigendistortions(lambda x: 3 * x, torch.ones(100))
    assert (found.most_response, found.least_response) == pytest.approx((0.1, 0.1))
