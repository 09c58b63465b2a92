"""Cutting a signal into overlapping pieces, and adding pieces up again.

Where a graph is to serve any length, pieces are looked up by index. A view's layout would differ
between the lengths that fill the last piece and those that do not. So they are under `vmap`, which
has no rule for that view's backward pass.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from timbre_torch.ops.running.modes import is_fixed, is_symbolic, is_transformed
from timbre_torch.ops.running.pullback import with_adjoint

# With more overlap, one slow operator beats a quick one for each hop.
_MOST_OVERLAPS = 16


def cut(signal: Tensor, size: int, hop: int, lead: int, count: int) -> Tensor:
    """(..., time) to a view (..., piece, sample), each piece starting `lead` before its hop."""
    length = signal.shape[-1]
    if is_symbolic(length) or is_transformed():
        starts = torch.arange(count, device=signal.device) * hop + 1 - lead
        index = starts[:, None] + torch.arange(size, device=signal.device)
        return F.pad(signal, (1, 1))[..., index.clamp(0, length + 1)]

    def pieces(signal: Tensor) -> Tensor:
        padded = F.pad(signal, (lead, (count - 1) * hop + size - lead - length))
        return padded.unsqueeze(-2) if count == 1 else padded.unfold(-1, size, hop)

    if count == 1 or size > _MOST_OVERLAPS * hop:
        return pieces(signal)
    return with_adjoint(pieces, lambda gradient: overlap_add(gradient, hop, lead, length), signal)


def overlap_add(pieces: Tensor, hop: int, lead: int, length: int) -> Tensor:
    """(..., piece, sample) to (..., time): the adjoint of `cut`."""
    count, parts = pieces.shape[-2], pieces.split(hop, -1)
    covered = count + len(parts) - 1
    rows = max(covered, -(-(lead + length) // hop)) if is_fixed(length) else covered + 2
    hops = pieces.new_zeros(*pieces.shape[:-2], rows, hop)
    for delay, part in enumerate(parts):
        hops.narrow(-2, delay, count)[..., : part.shape[-1]].add_(part)
    return truncate(hops.flatten(-2)[..., lead:], length)


def truncate(signal: Tensor, count: int, dim: int = -1) -> Tensor:
    """The first `count` entries along a dimension that has at least so many."""
    if is_symbolic(count):
        if signal.is_complex():  # as pairs of real numbers, which ONNX can index
            parts = torch.view_as_real(signal.resolve_conj())
            return torch.view_as_complex(truncate(parts, count, dim % signal.ndim))
        return signal.index_select(dim, torch.arange(count, device=signal.device))
    # Under torch.jit.trace the count is a tensor, and may differ in a later call.
    is_whole = not torch.is_tensor(count) and count == signal.shape[dim]
    return signal if is_whole else signal.narrow(dim, 0, count)


def in_blocks(signal: Tensor, size: int) -> Tensor:
    """(..., time) to (..., block, `size`), with zeros to fill the last block."""
    length = signal.shape[-1]
    if is_symbolic(length):
        return cut(signal, size, size, 0, pieces_for(length, size))
    whole = F.pad(signal, (0, -length % size)) if length % size else signal
    return torch.unflatten(whole, -1, (-1, size))


def pieces_for(length: int, hop: int) -> int:
    """How many hops cover `length`. A compiler sets a size of 1 apart, so it gets one to spare."""
    count = (length + hop - 1) // hop
    return count + 1 if is_symbolic(length) else count
