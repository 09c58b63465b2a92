"""Pictures of a sound, with one function for each representation.

Most of the functions take these arguments, and return the axes that they drew into:

- ``waveform`` is one sound (time,), as a tensor or an array.
- ``sample_rate`` is its sample rate in hertz.
- ``ax`` is the Matplotlib axes to draw into. By default, the function makes a new figure.
- ``layer`` is the layer that analyses the sound, made for the same sample rate. Pass your own to
  show other options or trained weights. By default, the function makes one with default options.

The functions for the studies take a study's result in place of the sound, and `save` writes a
figure for a paper.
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
from timbre_torch.plot.saving import save
from timbre_torch.plot.studies import (
    confusion_matrix,
    descriptor_dendrogram,
    diagnostic_mask,
    similarity_matrix,
)
from timbre_torch.plot.toolbox import (
    attack,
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
    "attack",
    "auditory_envelope",
    "auditory_spectrogram",
    "auditory_spectrum",
    "cochleagram",
    "confusion_matrix",
    "cqt",
    "cqt_coefficients",
    "cqt_envelope",
    "cqt_pitch",
    "descriptor",
    "descriptor_dendrogram",
    "diagnostic_mask",
    "dissonance",
    "energy_envelope",
    "erb_spectrogram",
    "fluctuation_strength",
    "loudness",
    "modulation_spectrum",
    "overview",
    "partials",
    "roughness",
    "save",
    "sensitivity",
    "sharpness",
    "similarity_matrix",
    "specific_loudness",
    "spectrogram",
    "texture_plane",
    "tracts",
    "waveform",
]
