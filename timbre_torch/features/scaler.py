"""Features on one scale, ready for a classifier or a network."""

import json
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from timbre_torch.core.layer import Layer
from timbre_torch.dsp.monotone import rising_curve
from timbre_torch.features.columns import read_columns
from timbre_torch.features.knots import normal_knots

FEWEST_ROWS = 10
# Far beyond the outer knots, the output grows by this much for each factor of e in distance.
# Saved scalers rely on it: to change it, raise the scaler's `_version`.
_TAIL_GROWTH = 0.25


class FeatureScaler(Layer):
    """Maps each feature to about a standard normal distribution, once it is fitted to a table.

    Each column's map is a smooth, rising curve through some of its quantiles. Beyond them it grows
    with the logarithm of the distance, so a far value stays moderate and still has a gradient. A
    column that was constant in the fit always gives 0. NaN and infinity give NaN in their place.

    The fit is in ``state_dict()``, which loads into an unfitted ``FeatureScaler()``. The scaler
    can also be pickled. ``.half()`` leaves the fit in float32.

    Attributes:
        names: The name of each column if the fitted table had names, or else None.

    Shape:
        (..., feature) to (..., feature). An array or a table also gives a tensor. A table's columns
        are picked and ordered by `names`.

    Example:
        >>> table = torch.randn(1000, 3).exp() * torch.tensor([1e-6, 1, 1e3])
        >>> scaler = FeatureScaler().fit(table)
        >>> scaler(table).std(0).round(decimals=1)
        tensor([1., 1., 1.])
    """

    knots: Tensor
    scores: Tensor
    encoded_names: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.names: tuple[str, ...] | None = None
        self.register_buffer("knots", torch.empty(0, 0, dtype=torch.float32))
        self.register_buffer("scores", torch.empty(0, 0, dtype=torch.float32))
        # As bytes, because many tools take a state_dict to hold nothing but tensors.
        self.register_buffer("encoded_names", torch.empty(0, dtype=torch.uint8))

    def fit(self, table: Any) -> Self:
        """Learn each column's distribution, in place of any earlier fit, and return the scaler.

        Args:
            table: A tensor or array (row, feature) of at least 10 rows. It may also be the result
                of `extract`, a pyarrow table or a data frame, whose feature columns are then used.
                Values that are not finite are skipped.
        """
        values, names = read_columns(table, None)
        curves = [normal_knots(column) for column in _finite_columns(values, names)]
        most = max(2, *(len(knots) for knots, _ in curves))
        padded = [[row + row[-1:] * (most - len(row)) for row in curve] for curve in curves]
        both = torch.tensor(padded, dtype=torch.float32, device="cpu")
        encoded = list(json.dumps(names).encode()) if names else []
        self._hold(
            self.knots.device if values.is_cpu else values.device,
            knots=both[:, 0],
            scores=both[:, 1],
            encoded_names=torch.tensor(encoded, dtype=torch.uint8, device="cpu"),
        )
        return self

    def forward(self, features: Any) -> Tensor:
        width = self.knots.shape[0]
        if width == 0:
            raise RuntimeError("the scaler is not fitted; call fit(table) or load_state_dict first")
        if not isinstance(features, Tensor):
            features = read_columns(features, self.names)[0].to(self.knots.device)
        if not features.is_floating_point():
            raise TypeError(f"expected floating-point features, got {features.dtype}")
        if features.ndim == 0 or features.shape[-1] != width:
            is_framed = features.ndim > 1 and features.shape[-2] == width
            hint = "; for (..., feature, frame), use scaler(x.mT).mT" if is_framed else ""
            raise ValueError(
                f"the scaler was fitted to {width} features and expects shape (..., {width}), "
                f"got {tuple(features.shape)}{hint}"
            )
        if features.device != self.knots.device:
            raise RuntimeError(
                f"the input is on {features.device} but the layer is on {self.knots.device}; "
                "move it with .to(device)"
            )
        features = features.to(torch.promote_types(features.dtype, torch.float32))
        knots, scores = self.knots.to(features.dtype), self.scores.to(features.dtype)
        is_finite = features.isfinite()
        scaled = rising_curve(torch.where(is_finite, features, 0), knots, scores, _TAIL_GROWTH)
        return torch.where(is_finite, scaled, torch.nan)

    def extra_repr(self) -> str:
        return f"features={len(self.knots)}" if len(self.knots) else "not fitted"

    def _hold(self, device: torch.device, **fit: Tensor) -> None:
        # A fit made under inference_mode must still serve in training.
        with torch.inference_mode(False):
            for name, values in fit.items():
                dtype = self.get_buffer(name).dtype
                setattr(self, name, values.detach().to(device, dtype, copy=True).contiguous())
        encoded = bytes(fit["encoded_names"].to(torch.uint8).tolist())
        self.names = tuple(json.loads(encoded)) if encoded else None

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, local_metadata: dict[str, Any], *rest: Any
    ) -> None:
        if (version := local_metadata.get("version", 1)) > self._version:
            raise RuntimeError(
                f"the scaler was saved in format {version}, and this release reads up to "
                f"{self._version}; upgrade timbre-torch"
            )
        if all(prefix + name in state_dict for name in self._buffers):
            fit = {name: state_dict[prefix + name] for name in self._buffers}
            if fit["knots"].ndim != 2 or fit["knots"].shape != fit["scores"].shape:
                raise RuntimeError("the saved scaler is damaged: its knots and scores do not match")
            self._hold(self.knots.device, **fit)
        super()._load_from_state_dict(state_dict, prefix, local_metadata, *rest)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        # Half precision cannot hold the knots, so such a cast only moves them.
        before = dict(self.named_buffers())
        super()._apply(fn, recurse)
        for name, moved in self.named_buffers():
            if moved.dtype in (torch.float16, torch.bfloat16):
                setattr(self, name, before[name].to(moved.device))
        return self


def _finite_columns(values: Tensor, names: tuple[str, ...] | None) -> list[Any]:
    if values.is_complex():
        raise TypeError(f"expected real features, got {values.dtype}")
    if values.ndim != 2 or values.shape[1] == 0:
        raise ValueError(f"fit expects a table of shape (row, feature), got {tuple(values.shape)}")
    if len(values) < FEWEST_ROWS:
        raise ValueError(f"fit needs at least {FEWEST_ROWS} rows, got {len(values)}")
    # The knots are kept in float32, and must differ there.
    table = values.detach().cpu().float().numpy()
    columns = [column[np.isfinite(column)].astype(np.float64) for column in table.T]
    for index, column in enumerate(columns):
        if len(column) < FEWEST_ROWS:
            raise ValueError(
                f"fit needs at least {FEWEST_ROWS} rows with a finite value, but column "
                f"{names[index] if names else index} has {len(column)}"
            )
    return columns
