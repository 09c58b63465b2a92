"""The compressions of a cochleagram's power (..., channel, frame)."""

from collections.abc import Mapping

import numpy as np
from torch import Tensor

from timbre_torch import ops
from timbre_torch.auditory.pcen import FLOOR_LEEWAY, PCEN
from timbre_torch.core.checks import check_choice, check_range
from timbre_torch.core.layer import Layer
from timbre_torch.core.quantity import Quantity

_FLOOR, _EXPONENT = 1e-7, 0.15
# Nearer to a logarithm than PCEN's own defaults, which lose more on clean sound.
_PCEN = {"gain": 0.95, "bias": 1.0, "exponent": 0.25, "floor": 1e-11}


class Logarithm(Layer):
    def __init__(self, floor: Quantity) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, power: Tensor) -> Tensor:
        floor: Tensor = self.floor(power)
        return (power + floor[:, None]).log()


class PowerLaw(Layer):
    def __init__(self, floor: Quantity, exponent: Quantity) -> None:
        super().__init__()
        self.floor, self.exponent = floor, exponent

    def forward(self, power: Tensor) -> Tensor:
        return ops.offset_power(power, self.floor(power)[:, None], self.exponent(power)[:, None])


def compression_named(
    name: str,
    frame_rate: float,
    channels: int,
    *,
    floor: float | None,
    exponent: float | None,
    pcen: Mapping[str, float] | None,
    trainable: bool,
) -> Logarithm | PowerLaw | PCEN:
    if check_choice("compression", name, ("log", "power", "pcen")) == "pcen":
        given = {"floor": floor, "exponent": exponent}
        options = _PCEN | _checked(pcen) | {key: x for key, x in given.items() if x is not None}
        return PCEN(frame_rate, n_channels=channels, trainable=trainable, **options)
    if pcen is not None:
        raise ValueError(f"pcen has no part in compression={name!r}; choose 'pcen'")
    floor = check_range("floor", _FLOOR if floor is None else floor, 1e-20, 1e6)
    floors = Quantity.around(np.full(channels, floor), FLOOR_LEEWAY, trainable=trainable)
    if name == "power":
        exponent = check_range("exponent", _EXPONENT if exponent is None else exponent, 0.05, 1)
        exponents = Quantity(np.full(channels, exponent), 0.02, 1.5, trainable=trainable)
        return PowerLaw(floors, exponents)
    if exponent is not None:
        raise ValueError("exponent has no part in compression='log'; choose 'power' or 'pcen'")
    return Logarithm(floors)


def _checked(pcen: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(pcen, Mapping | None):
        raise ValueError(f"pcen must be a dictionary such as {{'gain': 0.8}}, got {pcen!r}")
    names = "time_constant", *_PCEN
    return {check_choice("a key of pcen", key, names): x for key, x in (pcen or {}).items()}
