"""Reading what a model's layers have learned, in physical units."""

from collections.abc import Iterator

from torch import nn

from timbre_torch.core.quantity import LearnedQuantity, Quantity


def learned_quantities(model: nn.Module) -> dict[str, LearnedQuantity]:
    """Every trainable physical quantity in a model, in hertz, seconds or its own unit.

    Args:
        model: A layer built with ``trainable=True``, or any module that holds such layers.

    Returns:
        A `LearnedQuantity` for each path in the model. Layers that are not trainable have none.

    Example:
        >>> import timbre_torch as tt
        >>> learned = learned_quantities(tt.ERBletFilterbank(16000, trainable=True))
        >>> {name: quantity.unit for name, quantity in learned.items()}
        {'centers': 'Hz', 'widths': 'Hz'}
    """
    if not isinstance(model, nn.Module):
        raise TypeError(f"model must be a torch.nn.Module, got {type(model).__name__}")
    return {".".join(path): quantity for path, quantity in _readings(model, ())}


def _readings(
    module: nn.Module, path: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], LearnedQuantity]]:
    if isinstance(module, Quantity):
        if module.change is not None:
            yield path, module.reading()
    # A layer whose quantities are stored in another form translates them itself.
    elif translate := getattr(module, "_learned_quantities", None):
        yield from (((*path, name), quantity) for name, quantity in translate().items())
    else:
        for name, child in module.named_children():
            yield from _readings(child, (*path, name))
