"""The papers' experiments."""

from timbre_torch.mps.bubble import bubble_grid
from timbre_torch.studies.bubbles import BubblesAnalysis, analyse_bubbles
from timbre_torch.studies.prevalence import Prevalence, TractPrevalence, tract_prevalence
from timbre_torch.studies.stimuli import (
    am_noise,
    am_tone,
    beating_pair,
    fm_tone,
    pseudo_am_tone,
    sawtooth_am_tone,
)

__all__ = [
    "BubblesAnalysis",
    "Prevalence",
    "TractPrevalence",
    "am_noise",
    "am_tone",
    "analyse_bubbles",
    "beating_pair",
    "bubble_grid",
    "fm_tone",
    "pseudo_am_tone",
    "sawtooth_am_tone",
    "tract_prevalence",
]
