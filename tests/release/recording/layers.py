"""Recording what the layers compute, and saving them in every way that a user may."""

import copy
import inspect
import io
import json
import pickle
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

import timbre_torch as tt
from tests.release.case import Case, in_float64, moved_weights
from tests.release.comparison import TOLERANCE

SAMPLES = 48  # of each output
DITHER, TRIALS = 5e-5, 10  # hundreds of times the rounding of float32


def completed(case: Case) -> Case:
    """With what the layer tells of itself: whether it learns, and its attributes."""
    if not case.is_saved:
        return case
    layer = case.build()
    attributes = sorted(_public_attributes(layer))
    numbers = [name for name in attributes if isinstance(getattr(layer, name), Tensor | float)]
    read = ", ".join(f"{name}=layer.{name}" for name in numbers)
    return replace(
        case,
        calls={**case.calls, "attributes": f"dict({read})"} if numbers else case.calls,
        is_trainable="trainable" in inspect.signature(type(layer)).parameters,
        attributes=attributes,
    )


def layer_files(case: Case, inputs: dict[str, Tensor]) -> Iterator[tuple[str, bytes]]:
    for variant in ("frozen", "trained") if case.is_trainable else ("frozen",):
        layer = case.build(trainable=variant == "trained")
        generator = torch.Generator().manual_seed(0)
        for parameter in layer.parameters():
            parameter.data = 0.1 * torch.rand(parameter.shape, generator=generator) - 0.03
        # One is saved as it was built and the other after use, when it may hold more.
        if case.is_saved:
            yield f"{variant}.pickle", pickle.dumps(layer)
        yield f"{variant}.json", json.dumps(steady_samples(case, layer, inputs)).encode()
        if case.is_saved:
            yield f"{variant}.pt", _saved_by_torch(layer)
        if variant == "trained":
            yield "weights.pt", _saved_by_torch(layer.state_dict())
            moved = moved_weights(case.run(layer, inputs, first_only=True), layer)
            yield "learning.json", json.dumps(moved).encode()


@torch.no_grad()
def steady_samples(case: Case, layer: nn.Module, inputs: dict[str, Tensor]) -> dict[str, Any]:
    """Values that neither dither nor float64 moves: none on the edge of a hard decision."""
    outputs = case.run(layer, inputs)
    others = [case.run(copy.deepcopy(layer).double(), in_float64(inputs))]
    others += [case.run(layer, _dithered(inputs, seed)) for seed in range(TRIALS)]
    samples = {}
    for name, output in outputs.items():
        values = output.flatten().double()
        wobble = (
            torch.stack([other[name].flatten().double() - values for other in others]).abs().amax(0)
        )
        at = _thinned(values, wobble)
        kept = [float(f"{value:.5g}") for value in values[at].tolist()]
        samples[name] = {"shape": list(output.shape), "at": at, "values": kept}
    return samples


def _thinned(values: Tensor, wobble: Tensor) -> list[int]:
    """A spread of steady places, with the peak among them, since it sets the scale."""
    order = values.abs().argsort(descending=True)
    peaks = order[wobble[order] <= TOLERANCE / 5 * values[order].abs()]
    if len(peaks) == 0:
        return []
    peak = values[peaks[0]].abs()
    (steady,) = torch.where((wobble <= TOLERANCE / 5 * peak) & (values.abs() <= peak))
    chosen = torch.randperm(len(steady), generator=torch.Generator().manual_seed(0))[:SAMPLES]
    return sorted({int(peaks[0]), *steady[chosen].tolist()})


def _dithered(inputs: dict[str, Tensor], seed: int) -> dict[str, Tensor]:
    generator = torch.Generator().manual_seed(seed)
    return {
        name: x + DITHER * x.std() * torch.randn(x.shape, generator=generator)
        if x.is_floating_point()
        else x
        for name, x in inputs.items()
    }


def _public_attributes(layer: nn.Module) -> set[str]:
    """Properties, what the docstrings list, and the stages that are public layers themselves."""
    classes = [one for one in type(layer).__mro__ if one.__module__.startswith("timbre_torch")]
    names = {name for one in classes for name, x in vars(one).items() if isinstance(x, property)}
    for one in classes:
        listed = (inspect.getdoc(one) or "").partition("Attributes:\n")[2].partition("\n\n")[0]
        names.update(re.findall(r"^    (\w+):", listed, re.MULTILINE))
    names.update(name for name, x in layer.named_children() if type(x).__name__ in tt.__all__)
    names.update({"sample_rate"} & vars(layer).keys())
    return {name for name in names if not name.startswith("_")}


def _saved_by_torch(thing: object) -> bytes:
    torch.save(thing, file := io.BytesIO())
    return file.getvalue()
