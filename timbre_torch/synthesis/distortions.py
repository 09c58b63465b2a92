"""The changes to a sound that a model notices most and least (Berardino et al., 2017)."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.core.checks import check_count, check_range
from timbre_torch.dsp.arithmetic import matmul, nonzero
from timbre_torch.synthesis.outputs import AnyAnalyser, check_usable, norms, reader
from timbre_torch.synthesis.running import (
    gradient,
    noise_like,
    own_generator,
    own_sound,
    running,
    seeded,
)

_MOST_STEPS = 1000  # each solves an eigenproblem as large as the steps so far


@dataclass(frozen=True, eq=False, kw_only=True)
class Eigendistortions:
    """The result of `eigendistortions`."""

    most: Tensor = field(repr=False)
    """The change that the model notices most, with the waveform's shape and a norm of 1."""
    least: Tensor = field(repr=False)
    """The one that it notices least."""
    most_response: float
    """Adding ``size * most`` changes the outputs by ``size * most_response`` (relative L2)."""
    least_response: float
    """The same for `least`."""
    error: float
    """The larger residual of the two eigenvalue equations, over the largest eigenvalue."""
    reached: bool
    """Whether the error is within the tolerance."""


def eigendistortions(
    analyser: AnyAnalyser,
    waveform: Tensor,
    *,
    names: Sequence[str] | None = None,
    tolerance: float = 1e-4,
    steps: int = 200,
    seed: int = 0,
    progress: bool = True,
) -> Eigendistortions:
    """Find the small changes to a sound that an analyser notices most and least.

    They are the extreme eigenvectors of JᵀJ, where J is the Jacobian of the outputs with respect
    to the samples.

    Each output is divided by its norm, and several count as their root mean square. Most models
    give fewer numbers than they take, and so ignore many changes; `least` is then the one among
    those that the seed picks. An error above the tolerance gives a `RuntimeWarning`.

    Args:
        analyser: A layer, or any twice differentiable function of a waveform.
        waveform: One sound (time,).
        names: The outputs or summary features that count. By default, all that `forward` gives.
        tolerance: The `error` at which to stop.
        steps: The most products with JᵀJ. Each keeps a vector as long as the sound.
        seed: The seed for the first vector, and for any noise in the analyser.
        progress: Show a bar on a terminal or in a notebook.

    Example:
        >>> found = eigendistortions(lambda x: x * torch.tensor([2, 9, 1]), torch.ones(3))
        >>> found.most.abs().argmax(), found.least.abs().argmax()
        (tensor(1), tensor(2))
    """
    read, tolerance = reader(analyser, names), check_range("tolerance", tolerance, 0, 1)
    steps = check_count("steps", steps, 2, _MOST_STEPS)
    with running("eigendistortions", steps, seed, progress) as bar:
        sound = own_sound(waveform).requires_grad_()
        with seeded(seed, sound.device):
            outputs = check_usable(read(sound))
        parts = [(outputs[name] / norm).flatten() for name, norm in norms(outputs).items()]
        push, pull = _jacobian_products(torch.cat(parts) / len(parts) ** 0.5, sound)

        first = noise_like(sound, own_generator(seed)).flatten()
        for estimate in _lanczos(lambda v: pull(push(v)), first, steps):
            bar.set_postfix_str(f"error {estimate.error:.1e}", refresh=False)
            bar.update()
            if estimate.error <= tolerance / 2:
                break

        # What is reported is measured anew, and does not rest on the iteration's own estimates.
        least, most = vectors = matmul(estimate.mixtures, estimate.basis)
        pushed = [push(vector) for vector in vectors]
        responses = [change.norm() for change in pushed]
        residual = max(
            (pull(change) - response.square() * vector).norm()
            for vector, change, response in zip(vectors, pushed, responses, strict=True)
        )
    error = float(residual / nonzero(responses[1].square()))
    if error > tolerance:
        message = f"the eigendistortions have an error of {error:.2g}, above {tolerance:g}"
        warnings.warn(f"{message}; allow more steps, or use float64", RuntimeWarning, stacklevel=2)
    return Eigendistortions(
        most=most.view(sound.shape),
        least=least.view(sound.shape),
        most_response=float(responses[1]),
        least_response=float(responses[0]),
        error=error,
        reached=error <= tolerance,
    )


Product = Callable[[Tensor], Tensor]


def _jacobian_products(output: Tensor, sound: Tensor) -> tuple[Product, Product]:
    """v → Jv and u → Jᵀu on flat vectors, from one pass through the model."""
    # Jᵀu is linear in u, so its own gradient gives Jv without forward-mode rules.
    dummy = torch.zeros_like(output, requires_grad=True)
    (pulled,) = torch.autograd.grad(output, sound, dummy, create_graph=True, materialize_grads=True)

    def push(vector: Tensor) -> Tensor:
        return gradient(pulled.flatten() @ vector, dummy, keep=True)

    def pull(vector: Tensor) -> Tensor:
        result = gradient(output @ vector, sound, keep=True).flatten()
        if not result.isfinite().all():
            raise ValueError("the analyser's gradient is NaN or infinite for this sound")
        return result

    return push, pull


class _Estimate(NamedTuple):
    """The lowest and the highest eigenvector, as mixtures of a basis."""

    mixtures: Tensor
    basis: Tensor
    error: float


def _lanczos(product: Product, first: Tensor, steps: int) -> Iterator[_Estimate]:
    """An estimate after each product. `torch.lobpcg` would need the matrix itself."""
    basis = first.new_empty(min(steps, len(first)), len(first))
    projected = torch.zeros(len(basis), len(basis), dtype=torch.float64, device="cpu")
    vector = first / first.norm()
    for index in range(len(basis)):
        basis[index], known = vector, basis[: index + 1]
        vector = product(vector)
        whole = vector.norm()
        for _ in range(2):  # once leaves rounding errors that grow
            overlaps = known @ vector
            vector = vector - overlaps @ known
            projected[index, : index + 1] += overlaps.cpu()
        values, mixtures = torch.linalg.eigh(projected[: index + 1, : index + 1])
        ends, rest = mixtures[:, [0, -1]].T, vector.norm()
        error = float(rest) * ends[:, -1].abs().max() / nonzero(values[-1])
        yield _Estimate(ends.to(known), known, float(error))
        if rest <= torch.finfo(rest.dtype).eps * whole:
            return
        vector = vector / rest
