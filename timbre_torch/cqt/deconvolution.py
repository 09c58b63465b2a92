"""A log-frequency spectrum as an envelope convolved with a pitch component."""

from typing import NamedTuple

from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.batch import Lengths, as_batch
from timbre_torch.core.checks import check_flag, check_range
from timbre_torch.core.layer import Layer
from timbre_torch.core.quantity import Quantity

FLOOR_DB = -100.0
# No item counts as fainter than this, so that the slope of its pitch component fits in float32.
_FAINTEST = 1e-18


class Deconvolution(NamedTuple):
    """The envelope and the pitch component, whose convolution models the spectrum (Eq. 1).

    Attributes:
        envelope: (..., bin, frame), in the unit of the input. It peaks at bin 0, and at the number
            of bins between any two partials.
        pitch: (..., bin, frame), without a unit. It has a peak near the strongest partial, of up to
            1 whatever the level.
    """

    envelope: Tensor
    pitch: Tensor


class CQTDeconvolution(Layer):
    """Split a log-frequency spectrogram into an envelope and a pitch component (Eq. 5).

    The input is any spectrogram with evenly spaced logarithmic frequencies; the paper's is the
    power of the `CQT`. Frames are padded with zeros to twice their length less one.

    The envelope comes from the magnitude of each frame's Fourier transform. Like an
    autocorrelation, it peaks at the intervals between partials, wherever those partials lie. It
    resembles the spectrum moved down to the first bin only when the lowest partial is by far the
    strongest.

    The pitch component comes from the phase, whose gradient is unbounded where the magnitude
    vanishes. So it fades to zero in silent frames, and leaves out Fourier coefficients below 1e-4
    of their frame's sum.

    Args:
        refine: Set the negative values of the pitch component to zero, and divide the spectrum by
            what is left to get the envelope (end of section V-A).
        floor_db: The pitch component fades in frames this far below the sound's strongest,
            taking the input as power.
        trainable: Learn an exponent on the magnitude that goes to the envelope. It starts at 1,
            and stays within a factor of 1.5.

    Shape:
        (..., bin, frame) to a `Deconvolution`. `lengths` are in frames.

    Example:
        >>> import torch
        >>> out = CQTDeconvolution()(torch.tensor([[0.0], [0.0], [4.0], [0.0]]))
        >>> out.envelope.argmax(), out.pitch.argmax()
        (tensor(0), tensor(2))
    """

    def __init__(
        self, *, refine: bool = False, floor_db: float = FLOOR_DB, trainable: bool = False
    ) -> None:
        super().__init__()
        self.refine = check_flag("refine", refine)
        self.floor_db = check_range("floor_db", floor_db, -140, -10)
        self.whitening = Quantity.around(1.0, 1.5, trainable=trainable)

    def forward(self, spectrogram: Tensor, lengths: Lengths = None) -> Deconvolution:
        batch = as_batch(spectrogram, lengths, axes=("bin", "frame"))
        whitening = self._learned_whitening(batch.data)
        levels = batch.data.abs().sum(1, keepdim=True)
        floor = levels.amax(-1, keepdim=True).clamp_min(_FAINTEST) * 10 ** (self.floor_db / 10)
        parts = ops.deconvolve(batch.data, levels, floor, whitening=whitening, refine=self.refine)
        return Deconvolution(*map(batch.unflatten, parts))

    def extra_repr(self) -> str:
        return f"refine={self.refine}, floor_db={self.floor_db:g}"

    def _learned_whitening(self, like: Tensor) -> Tensor | None:
        whitening: Tensor = self.whitening(like)
        return None if self.whitening.change is None else whitening
