"""Reading any analyser as a function from a sound to named tensors."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TypeAlias, cast

import torch
from torch import Tensor

from timbre_torch.core.analyser import Analyser
from timbre_torch.core.checks import check_names, suggest
from timbre_torch.dsp.arithmetic import nonzero
from timbre_torch.features import TimbreFeatures

AnyAnalyser: TypeAlias = Callable[[Tensor], object]
Outputs: TypeAlias = dict[str, Tensor]


def reader(analyser: AnyAnalyser, names: Sequence[str] | None) -> Callable[[Tensor], Outputs]:
    """A function that gives these outputs or summary features; by default, all of `forward`."""
    if isinstance(analyser, type) or not callable(analyser):
        raise TypeError(
            "the first argument must be an analyser, such as tt.AuditoryModel(44100), or a "
            f"function of a waveform; got {type(analyser).__name__}"
        )
    wanted = None if names is None else check_names("names", names)

    def read(waveform: Tensor) -> Outputs:
        if isinstance(analyser, TimbreFeatures):
            return _of_sets(analyser, waveform, wanted or analyser.names)
        if wanted is None:
            return _of_forward(analyser, waveform)
        summarised = analyser.summary_names if isinstance(analyser, Analyser) else ()
        found = _of_summary(analyser, waveform, [name for name in wanted if name in summarised])
        if len(found) < len(wanted):
            found = _of_forward(analyser, waveform) | found
        _check_known(wanted, [*found, *summarised])
        return {name: found[name] for name in wanted}

    return read


def as_numbers(outputs: Outputs) -> list[Tensor]:
    """The outputs without dimensions, if each is one number."""
    for name, output in outputs.items():
        if output.numel() != 1:
            raise ValueError(
                f"{name!r} has shape {tuple(output.shape)}, but a feature is one number; pass one "
                "sound, and name a summary feature or pass a function that reduces the output"
            )
    return [output.reshape(()) for output in outputs.values()]


def check_usable(outputs: Outputs) -> Outputs:
    """Refuse outputs that no gradient can be followed from."""
    for name, output in outputs.items():
        if not output.isfinite().all():
            raise ValueError(f"{name!r} is NaN or infinite for this sound")
    if not any(output.requires_grad for output in outputs.values()):
        raise ValueError(
            f"no gradient reaches {', '.join(map(repr, outputs))}; compute with torch operations, "
            "without detach, no_grad or NumPy"
        )
    return outputs


def norms(outputs: Outputs) -> Outputs:
    """What to divide each output by, so that all count alike whatever their units and sizes."""
    return {name: nonzero(output.detach().norm()) for name, output in outputs.items()}


def _of_forward(analyser: AnyAnalyser, waveform: Tensor) -> Outputs:
    result = analyser(waveform)
    outputs = dict(_tensors(result, ""))
    if not outputs:
        raise TypeError(
            "the analyser must return a floating-point tensor, or a tuple or dict of them; "
            f"got {result.dtype if isinstance(result, Tensor) else type(result).__name__}"
        )
    return outputs


def _tensors(result: object, name: str) -> Iterator[tuple[str, Tensor]]:
    """The real tensors in a nest of tuples and dicts, under dotted names."""
    if isinstance(result, tuple | list):
        result = dict(zip(getattr(result, "_fields", range(len(result))), result, strict=True))
    if isinstance(result, Mapping):
        for key, part in result.items():
            yield from _tensors(part, f"{name}.{key}" if name else str(key))
    elif isinstance(result, Tensor) and result.is_complex():
        yield name or "output", torch.view_as_real(result.resolve_conj())
    elif isinstance(result, Tensor) and result.is_floating_point():
        yield name or "output", result


def _of_summary(analyser: object, waveform: Tensor, names: list[str]) -> Outputs:
    if not names:
        return {}
    columns = cast(Analyser, analyser).summary(waveform, names=names).unbind(-1)
    return dict(zip(names, columns, strict=True))


def _of_sets(features: TimbreFeatures, waveform: Tensor, names: Sequence[str]) -> Outputs:
    """Only what the names need is computed, however many features the layer holds."""
    _check_known(names, features.names)
    found = {}
    for prefix, analyser in features.analysers.items():
        own = [name.removeprefix(f"{prefix}.") for name in names if name.startswith(f"{prefix}.")]
        for name, value in _of_summary(analyser, waveform, own).items():
            found[f"{prefix}.{name}"] = value
    return {name: found[name] for name in names}


def _check_known(names: Sequence[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            hint = f"; it has {', '.join(map(repr, known))}" if len(known) <= 8 else ""
            raise ValueError(f"the analyser has no {name!r}{suggest(name, known) or hint}")
