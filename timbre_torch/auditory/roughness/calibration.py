"""The sound that defines the asper."""

import math
from functools import lru_cache

import torch
from torch import Tensor

from timbre_torch.auditory.envelope import HilbertEnvelope
from timbre_torch.auditory.erblet import ERBletFilterbank
from timbre_torch.core.precision import Array
from timbre_torch.dsp.tones import modulate, ramps

ENVELOPE_RATE = 4410  # Eq. 3 keeps every tenth sample at 44.1 kHz. We keep that rate at all others.
REFERENCE_LEVEL = 60.0
# Roughness triples with 40 dB, and so grows with this power of intensity.
LEVEL_EXPONENT = math.log10(3) / 4


def intensity_at(level_db: Tensor | float) -> Tensor | float:
    """In units of the reference tone's."""
    intensity: Tensor | float = 10 ** ((level_db - REFERENCE_LEVEL) / 10)
    return intensity


@lru_cache(maxsize=4)
def reference_envelopes(filters_per_erb: float) -> tuple[Tensor, Array]:
    """The envelopes of the reference tone, and their centre frequencies.

    The tone is 1 kHz, fully modulated at 70 Hz. Like the paper's stimuli it lasts 1 s, with ramps
    of 50 ms.
    """
    sample_rate = 2 * ENVELOPE_RATE
    times = torch.arange(sample_rate, dtype=torch.float64) / sample_rate
    tone = modulate(torch.sin(2 * math.pi * 1000 * times), times, 70, 1) * ramps(times, 1, 0.05)
    bank = ERBletFilterbank(sample_rate, frame_rate=ENVELOPE_RATE, filters_per_erb=filters_per_erb)
    return HilbertEnvelope(ENVELOPE_RATE)(bank(tone)), bank.centers.initial_value
