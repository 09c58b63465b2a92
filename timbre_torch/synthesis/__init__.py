"""Studies that follow gradients from an analyser's output back to the sound."""

from timbre_torch.synthesis.distortions import Eigendistortions, eigendistortions
from timbre_torch.synthesis.metamers import Metamer, metamer
from timbre_torch.synthesis.morphing.steps import Morph, morph
from timbre_torch.synthesis.sensitivities import Sensitivity, sensitivity
from timbre_torch.synthesis.series import Series, steer_series
from timbre_torch.synthesis.steering import Steering, steer

__all__ = [
    "Eigendistortions",
    "Metamer",
    "Morph",
    "Sensitivity",
    "Series",
    "Steering",
    "eigendistortions",
    "metamer",
    "morph",
    "sensitivity",
    "steer",
    "steer_series",
]
