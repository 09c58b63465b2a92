"""Pictures of a sound, one function a representation.

Each takes one ``waveform`` (time,), as a tensor or an array, and its ``sample_rate``. It draws into
``ax``, or into a new figure, and returns the axes. ``layer`` takes the place of the default layer,
so that other options, or trained weights, can be shown.
"""

from timbre_torch.plot.auditory import (
    auditory_envelope,
    auditory_spectrogram,
    auditory_spectrum,
    roughness,
)
from timbre_torch.plot.constant_q import cqt, cqt_coefficients, cqt_envelope, cqt_pitch
from timbre_torch.plot.findings import sensitivity, texture_plane
from timbre_torch.plot.mps import modulation_spectrum
from timbre_torch.plot.psychoacoustics import (
    dissonance,
    fluctuation_strength,
    loudness,
    sharpness,
    specific_loudness,
)
from timbre_torch.plot.toolbox import (
    descriptor,
    energy_envelope,
    erb_spectrogram,
    partials,
    spectrogram,
    waveform,
)
from timbre_torch.plot.tract import cochleagram, tracts
from timbre_torch.plot.views import overview

__all__ = [
    "auditory_envelope",
    "auditory_spectrogram",
    "auditory_spectrum",
    "cochleagram",
    "cqt",
    "cqt_coefficients",
    "cqt_envelope",
    "cqt_pitch",
    "descriptor",
    "dissonance",
    "energy_envelope",
    "erb_spectrogram",
    "fluctuation_strength",
    "loudness",
    "modulation_spectrum",
    "overview",
    "partials",
    "roughness",
    "sensitivity",
    "sharpness",
    "specific_loudness",
    "spectrogram",
    "texture_plane",
    "tracts",
    "waveform",
]
