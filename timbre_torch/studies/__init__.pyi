# The public names. lazy_loader reads this file, and imports each name on first use.

from .data.sounds import list_sounds
from .estimators.bayesian_network import BayesianNetwork
from .estimators.vectorizer import TimbreVectorizer
from .estimators.weighted_knn import WeightedKNN
from .papers.bubbles import BubblesAnalysis, analyse_bubbles
from .papers.classification import Classification, classify_instruments
from .papers.dissimilarity import DistanceFit, RatedSounds, fit_distance
from .papers.listeners import Listening, simulate_listeners
from .papers.perceptual_space import PerceptualSpace, correlate_with_mds
from .papers.prevalence import Prevalence, TractPrevalence, tract_prevalence
from .papers.redundancy import Redundancy, descriptor_redundancy
from .papers.similarity import Similarity, instrument_similarity
from .papers.subsets import search_descriptors
from .papers.textures import Textures, place_textures
from .stimuli import bubble_grid
from .stimuli.arpeggios import write_bubble_stimuli
from .stimuli.tones import (
    am_noise,
    am_tone,
    beating_pair,
    fm_tone,
    pseudo_am_tone,
    sawtooth_am_tone,
)

__all__ = [
    "BayesianNetwork",
    "BubblesAnalysis",
    "Classification",
    "DistanceFit",
    "Listening",
    "PerceptualSpace",
    "Prevalence",
    "RatedSounds",
    "Redundancy",
    "Similarity",
    "Textures",
    "TimbreVectorizer",
    "TractPrevalence",
    "WeightedKNN",
    "am_noise",
    "am_tone",
    "analyse_bubbles",
    "beating_pair",
    "bubble_grid",
    "classify_instruments",
    "correlate_with_mds",
    "descriptor_redundancy",
    "fit_distance",
    "fm_tone",
    "instrument_similarity",
    "list_sounds",
    "place_textures",
    "pseudo_am_tone",
    "sawtooth_am_tone",
    "search_descriptors",
    "simulate_listeners",
    "tract_prevalence",
    "write_bubble_stimuli",
]
