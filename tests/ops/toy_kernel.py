"""A small kernel, with which the tests try the runtime."""

import sys

import torch

from timbre_torch.ops.cpu.runtime.arithmetic import exp2, log2
from timbre_torch.ops.cpu.runtime.compiling import kernel
from timbre_torch.ops.cpu.runtime.threads import run
from timbre_torch.ops.running.kernels import Kept, fused

sys.modules["timbre_torch.ops.cpu.toy"] = sys.modules[__name__]


@fused("toy")
def _raised(bases, *, exponent):
    return bases**exponent


def raised(bases, *, exponent):
    result = bases.new_empty(bases.shape)
    run(raise_rows, len(bases), bases, float(exponent), result)
    return Kept(result, (result,))


def raised_backward(slope, bases, *, exponent, kept):
    weighted = slope * kept[0]
    return weighted * exponent / bases, torch.sum(weighted * bases.log())


@kernel
def raise_rows(start, stop, bases, exponent, result):
    for row in range(start, stop):
        for column in range(bases.shape[1]):
            result[row, column] = exp2(exponent * log2(bases[row, column]))


def power(bases, exponent):
    return _raised(bases, exponent=exponent)
