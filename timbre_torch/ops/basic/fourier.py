"""FFTs along the last axis, with a quick backward pass and an accurate export to ONNX."""

from collections.abc import Callable
from functools import partial

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.ops.basic.cutting import truncate
from timbre_torch.ops.running.modes import is_for_onnx
from timbre_torch.ops.running.plans import in_equal_calls, shares_plans
from timbre_torch.ops.running.pullback import with_adjoint
from timbre_torch.ops.running.tiles import is_accelerator


def rfft(signal: Tensor, size: int | None = None, bins: int | None = None) -> Tensor:
    """The first `bins` of a real signal's spectrum, after padding it to `size`."""
    length = signal.shape[-1]
    points = length if size is None else size
    kept = points // 2 + 1 if bins is None else min(bins, points // 2 + 1)

    def transform(signal: Tensor) -> Tensor:
        return truncate(_run(partial(torch.fft.rfft, n=points), signal, points), kept)

    def adjoint(gradient: Tensor) -> Tensor:
        # Autograd's own takes a complex transform of twice the bins.
        whole = F.pad(gradient, (0, points // 2 + 1 - kept))
        torch.view_as_real(whole[..., 1 : (points + 1) // 2]).mul_(0.5)
        return irfft(whole, points)[..., :length]

    return with_adjoint(transform, adjoint, signal)


def irfft(spectrum: Tensor, size: int) -> Tensor:
    """The inverse of `rfft`, times `size`. Of 0 Hz and Nyquist, only the real parts count."""
    if spectrum.is_complex() and is_accelerator(spectrum.device) and not is_for_onnx():
        spectrum = _with_real_ends(spectrum, size)
    return _run(partial(torch.fft.irfft, n=size, norm="forward"), spectrum, size)


def _with_real_ends(spectrum: Tensor, size: int) -> Tensor:
    """The CPU ignores the imaginary parts there. With them, cuFFT's result is undefined."""
    parts = torch.view_as_real(spectrum.resolve_conj()).clone(memory_format=torch.contiguous_format)
    parts.select(-1, 1)[..., :: size if size % 2 else size // 2].zero_()
    return torch.view_as_complex(parts)


def fft(signal: Tensor, size: int | None = None) -> Tensor:
    signal = signal if size is None else pad(signal, 0, size - signal.shape[-1])
    return _run(torch.fft.fft, signal, signal.shape[-1])


def ifft(spectrum: Tensor) -> Tensor:
    """The inverse of `fft`, times its size."""
    return _run(partial(torch.fft.ifft, norm="forward"), spectrum, spectrum.shape[-1])


def pad(signal: Tensor, before: int, after: int) -> Tensor:
    """Zeros round a complex signal."""
    if not before and not after:
        return signal
    if not is_for_onnx():
        return F.pad(signal, (before, after))
    parts = torch.view_as_real(signal.resolve_conj())  # ONNX pads only real numbers
    return torch.view_as_complex(F.pad(parts, (0, 0, before, after)))


def _run(transform: Callable[[Tensor], Tensor], signal: Tensor, size: int) -> Tensor:
    if shares_plans():
        return in_equal_calls(transform, signal, size)
    # In float32, ONNX Runtime is off by up to 5e-3 at sizes that are no power of two.
    if not is_for_onnx() or signal.dtype in (torch.float64, torch.complex128):
        return transform(signal)
    return cast(transform(cast(signal, torch.float64)), torch.float32)


def cast(signal: Tensor, precision: torch.dtype) -> Tensor:
    """A real or complex signal in the precision of a real type."""
    if signal.is_complex():
        return torch.view_as_complex(torch.view_as_real(signal).to(precision))
    return signal.to(precision)
