"""The slow decay of loudness after a sound, which is slower the longer the sound was.

Each band has an output u and a memory v. From one frame to the next:

    u ← max(input, FAST u + LEAK v, SLOW v)
    v ← min(u, CHARGE v + (1 - CHARGE) u)

Given v, the first line is a scan that needs no loop over frames, and so is the second given u.
Taking turns at them approaches the solution from below.
"""

import math

import torch
from torch import Tensor

from timbre_torch.dsp.decisions import with_gradient
from timbre_torch.ops.basic.cutting import in_blocks, truncate
from timbre_torch.ops.loudness.systems import delayed
from timbre_torch.ops.running.kernels import fused
from timbre_torch.ops.running.tiles import by_tiles

# A frame lasts 0.5 ms. The first two are a row of the matrix exponential of
# du/dt = -u / 5 ms - (u - v) / 37.5 ms and dv/dt = (u - v) / 75 ms.
FAST, LEAK = 0.892894125, 0.012563000
SLOW, CHARGE = math.exp(-0.5 / 15), math.exp(-0.5 / 75)

# Recordings settle within seven turns. Trains of about 100 clicks a second need the most.
_TURNS = 10
# In a block, each scan forgets its start, while its products stay within the range of float32.
_BLOCK, _FAST_BLOCK = 1536, 384
_DOUBLINGS = 11


@fused("loudness.decay")
@by_tiles()
def slow_decay(loudness: Tensor) -> Tensor:
    """The output u for inputs (item, band, frame) that are not negative."""
    blocks = in_blocks(loudness.detach(), _BLOCK)
    output, memory = (truncate(x.flatten(-2), loudness.shape[-1]) for x in _solve(blocks))
    if not torch.is_grad_enabled():
        return output
    return with_gradient(output, _along_branches(loudness, output, memory))


def _solve(inputs: Tensor) -> tuple[Tensor, Tensor]:
    """For (item, band, block, frame)."""
    steps = torch.arange(1, _BLOCK + 1, dtype=inputs.dtype, device=inputs.device)
    slow_fade, fast_fade = SLOW**steps, FAST ** steps[:_FAST_BLOCK]
    short = (*inputs.shape[:2], -1, _FAST_BLOCK)
    output = _highest(inputs.reshape(short), fast_fade).reshape(inputs.shape)
    is_held, memory = inputs < 0, inputs
    for _ in range(_TURNS):
        # Where the memory holds the output up, it is known to fall at the slow rate.
        slow_steps = is_held.to(inputs.dtype).cumsum(-1)
        fade = (math.log(CHARGE) * steps + math.log(SLOW / CHARGE) * slow_steps).exp()
        ceiling = -output.masked_fill(is_held, math.inf)
        memory = -_highest(ceiling, fade, (CHARGE - 1) * output.masked_fill(is_held, 0))
        memory = _highest(memory, slow_fade)
        before = delayed(memory.flatten(-2), 1).reshape(inputs.shape)
        held = SLOW * before
        floor, leak = torch.maximum(inputs, held).reshape(short), (LEAK * before).reshape(short)
        output = _highest(floor, fast_fade, leak).reshape(inputs.shape)
        is_held = (held > inputs) & (output < (1 + 1e-5) * held)
    return output, memory


def _highest(floor: Tensor, fade: Tensor, push: Tensor | None = None) -> Tensor:
    """``y ← max(floor, slope * y + push)`` along (block, frame), from zero.

    `fade` is the running product of the slopes within a block.
    """
    pushed = 0 if push is None else (push / fade).cumsum(-1)
    lift = (floor / fade - pushed).cummax(-1).values
    ends = fade[..., -1:] * (lift.clamp_min(0) + pushed)[..., -1:]
    return fade * (torch.maximum(lift, delayed(ends, 1, -2)) + pushed)


def _along_branches(inputs: Tensor, output: Tensor, memory: Tensor) -> Tensor:
    """The output again, from the linear recursion that is left once each branch is known."""
    last_output, last_memory = delayed(output, 1), delayed(memory, 1)
    fast, slow = FAST * last_output + LEAK * last_memory, SLOW * last_memory
    follows = (inputs.detach() >= torch.maximum(fast, slow)).to(inputs.dtype)
    is_fast = (1 - follows) * (fast >= slow)
    to_output = torch.stack([FAST * is_fast, LEAK * is_fast + SLOW * (1 - follows - is_fast)], 2)
    kept = CHARGE * (output >= last_memory).to(inputs.dtype)
    to_memory = (1 - kept)[:, :, None] * to_output + torch.stack([0 * kept, kept], 2)
    # (item, band, to, from, frame), and (item, band, to, frame)
    leap = torch.stack([to_output, to_memory], 2)
    states = (follows * inputs)[:, :, None] * torch.stack([torch.ones_like(kept), 1 - kept], 2)
    for doubling in range(_DOUBLINGS):
        states = states + (leap * delayed(states, 1 << doubling)[:, :, None]).sum(3)
        leap = (leap[:, :, :, :, None] * delayed(leap, 1 << doubling)[:, :, None]).sum(3)
    return states[:, :, 0]
