"""The decay of loudness, frame by frame."""

from torch import Tensor

from timbre_torch.ops.cpu.runtime.arithmetic import ONE, ZERO, Array, at_least, at_most, single
from timbre_torch.ops.cpu.runtime.compiling import kernel
from timbre_torch.ops.cpu.runtime.memory import empty
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.loudness.decay import CHARGE, FAST, LEAK, SLOW
from timbre_torch.ops.running.kernels import Kept

_RATES = FAST, LEAK, SLOW, 1 - CHARGE
_NOTHING = single(1e-30)  # less would soon be subnormal, which is slow


def slow_decay(loudness: Tensor) -> Kept:
    rows = loudness.flatten(0, 1)
    output, memory = empty(*rows.shape), empty(*rows.shape)
    run(_decay, len(rows), rows, *_RATES, output, memory)
    return Kept(output.view(loudness.shape), (output, memory))


def slow_decay_backward(slopes: Tensor, loudness: Tensor, *, kept: list[Tensor]) -> list[Tensor]:
    rows = loudness.flatten(0, 1)
    gradient = empty(*rows.shape)
    run(_gradient, len(rows), rows, *_RATES, *kept, slopes.flatten(0, 1), gradient)
    return [gradient.view(loudness.shape)]


@kernel
def _decay(
    start: int,
    stop: int,
    inputs: Array,
    fast: float,
    leak: float,
    slow: float,
    charge: float,
    output: Array,
    memory: Array,
) -> None:
    for row in range(start, stop):
        u = v = ZERO
        for frame in range(inputs.shape[1]):
            u = at_least(inputs[row, frame], at_least(fast * u + leak * v, slow * v))
            if u < _NOTHING:
                u = ZERO
            v = at_most(v + charge * (u - v), u)
            output[row, frame], memory[row, frame] = u, v


@kernel
def _gradient(
    start: int,
    stop: int,
    inputs: Array,
    fast: float,
    leak: float,
    slow: float,
    charge: float,
    output: Array,
    memory: Array,
    slopes: Array,
    gradient: Array,
) -> None:
    for row in range(start, stop):
        of_u = of_v = ZERO
        for frame in range(inputs.shape[1] - 1, -1, -1):
            u, v = (output[row, frame - 1], memory[row, frame - 1]) if frame else (ZERO, ZERO)
            share = charge if output[row, frame] >= v else ONE
            total, of_v = slopes[row, frame] + of_u + share * of_v, (ONE - share) * of_v
            falling, held = fast * u + leak * v, slow * v
            of_u = gradient[row, frame] = ZERO
            if inputs[row, frame] >= at_least(falling, held):
                gradient[row, frame] = total
            elif falling >= held:
                of_u, of_v = fast * total, of_v + leak * total
            else:
                of_v += slow * total
