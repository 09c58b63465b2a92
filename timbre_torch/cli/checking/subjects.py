"""The layers to check."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from timbre_torch.auditory.spectrogram import AuditorySpectrogram
from timbre_torch.core.checks import check_choice
from timbre_torch.core.layer import Layer
from timbre_torch.features import SETS, TimbreFeatures


class Subject(NamedTuple):
    name: str
    layer: Layer
    """From a waveform and its lengths to one tensor."""
    columns: tuple[str, ...] = ()
    """The features, if that tensor is a table."""

    def copy_to(self, device: torch.device, dtype: torch.dtype = torch.float32) -> Layer:
        return copy.deepcopy(self.layer).to(device, dtype)


def choose(sets: Sequence[str] | None, sample_rate: float) -> list[Subject]:
    """The analyser of each set, and with the auditory one the trainable front end."""
    subjects = []
    for name in dict.fromkeys(SETS if sets is None else sets):
        features = TimbreFeatures(sample_rate, sets=[check_choice("--sets", name, SETS)])
        subjects.append(Subject(SETS[name].__name__, features, features.names))
        if name == "auditory":
            front_end = AuditorySpectrogram(sample_rate, trainable=True)
            subjects.append(Subject("AuditorySpectrogram", front_end))
    return subjects


def gradients(layer: Layer, sounds: Tensor, loss: Tensor) -> list[Tensor]:
    """For the sounds, and for all parameters in one vector if there are any."""
    by_sounds, *others = torch.autograd.grad(loss, [sounds, *layer.parameters()])
    return [by_sounds, torch.cat([one.flatten() for one in others])] if others else [by_sounds]
