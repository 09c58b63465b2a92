"""The papers' experiments."""

from timbre_torch.studies.stimuli import (
    am_noise,
    am_tone,
    beating_pair,
    fm_tone,
    pseudo_am_tone,
    sawtooth_am_tone,
)

__all__ = ["am_noise", "am_tone", "beating_pair", "fm_tone", "pseudo_am_tone", "sawtooth_am_tone"]
