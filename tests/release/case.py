"""A small program for a release, kept as source so that it runs as a user wrote it."""

from dataclasses import dataclass, field

import torch

import timbre_torch as tt


@dataclass(frozen=True)
class Case:
    name: str
    layer: str
    arguments: str
    calls: dict[str, str]
    """Expressions in `layer`, `tt`, `columns` and the inputs. The first is the one that trains."""
    is_saved: bool = True
    is_trainable: bool = False
    attributes: list[str] = field(default_factory=list)

    def build(self, trainable=False):
        option = ", trainable=True" if trainable else ""
        return eval(f"tt.{self.layer}({self.arguments}{option})", {"tt": tt})

    def run(self, layer, inputs, *, first_only=False):
        """Every output as a real tensor, by CALL/OUTPUT."""
        scope = {**inputs, "layer": layer, "tt": tt, "columns": columns}
        calls = list(self.calls.items())[: 1 if first_only else None]
        return {
            f"{call}/{name}": _as_real(value)
            for call, source in calls
            for name, value in _by_name(eval(source, scope)).items()
        }


def columns(names, table):
    """Each feature as an output of its own, so that it is judged on its own scale."""
    return dict(zip(names, table.unbind(-1), strict=True))


def in_float64(inputs):
    return {name: x.double() if x.is_floating_point() else x for name, x in inputs.items()}


def moved_weights(outputs, layer):
    """Take a step of training, and name the parameters that had a slope."""
    # Weights of changing sign, since some outputs have a constant sum.
    loss = sum((x.flatten() * torch.arange(1, x.numel() + 1).sin()).sum() for x in outputs.values())
    loss.backward()
    moved = []
    for name, parameter in layer.named_parameters():
        if parameter.grad is not None and parameter.grad.abs().max() > 0:
            # Adam's first step, without the seconds that torch.optim takes to import a compiler.
            parameter.detach().sub_(0.01 * parameter.grad.sign())
            moved.append(name)
    return moved


def _by_name(result):
    if isinstance(result, dict):
        return result
    return result._asdict() if hasattr(result, "_fields") else {"output": result}


def _as_real(value):
    value = torch.as_tensor(value)
    return torch.view_as_real(value) if value.is_complex() else value
