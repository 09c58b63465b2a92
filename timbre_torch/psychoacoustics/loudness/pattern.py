"""The spread of loudness from each critical band to those above it."""

import numpy as np
import torch.nn.functional as F
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.layer import Layer
from timbre_torch.psychoacoustics.loudness.tables import columns_of

BARKS = np.arange(1, 241) / 10
_UNREACHED = 1e15  # sone/Bark


class Pattern(Layer):
    """Core loudness (item, 20, frame) to loudness, and to specific loudness at `BARKS`."""

    def __init__(self) -> None:
        super().__init__()
        edges = np.array([0, *columns_of("critical_bands")[0], BARKS[-1]])
        bands = np.searchsorted(edges, BARKS - 1e-6) - 1
        heights, *steepness = columns_of("slopes")[:, ::-1]
        columns = np.clip(np.arange(len(edges) - 1) - 1, 0, len(steepness) - 1)
        self.register_constant("heights", [*heights, _UNREACHED])
        self.register_constant("steepness", np.array(steepness)[columns])
        self.register_constant("widths", np.diff(edges))
        self.register_constant("places", BARKS - edges[bands])
        self.register_constant("bands", bands)

    def forward(self, core: Tensor, every: int) -> tuple[Tensor, Tensor]:
        """(item, frame), and (item, 240, frame) for `every`-th frame, or for none if that is 0."""
        slopes = ops.Slopes(*(getattr(self, name).to(core.dtype) for name in ops.Slopes._fields))
        return ops.loudness_pattern(F.pad(core, (0, 0, 0, 1)), slopes, every)
