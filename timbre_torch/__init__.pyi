# The public names. lazy_loader reads this file, and imports each name on first use.

from . import plot, studies, synthesis, toolbox
from .auditory.cochleagram import Cochleagram
from .auditory.envelope import HilbertEnvelope
from .auditory.erblet import ERBletFilterbank
from .auditory.inhibition import LateralInhibition
from .auditory.model import AuditoryModel, AuditoryOutput
from .auditory.modulation import ModulationFilterbank
from .auditory.pcen import PCEN
from .auditory.roughness.stage import Roughness, RoughnessOutput
from .auditory.spectrogram import AuditorySpectrogram
from .core.analyser import Feature
from .core.quantity import LearnedQuantity
from .corpus.audio.loading import AudioFileError, load
from .corpus.extraction import Extraction, extract
from .corpus.storage.layers import load_layer, save_layer
from .cqt.coefficients import CQTSEC, CQTSECOutput
from .cqt.deconvolution import CQTDeconvolution, Deconvolution
from .cqt.transform import CQT
from .distance.loss import TimbreLoss
from .distance.model import TimbreDistance
from .features.frames import FrameFeatures
from .features.scaler import FeatureScaler
from .features.summaries import TimbreFeatures
from .mps.bubble import Bubble
from .mps.filter import ModulationFilter, Resynthesis
from .mps.spectrum import ModulationPowerSpectrum
from .notes.finding import find_notes
from .psychoacoustics.dissonance import Dissonance
from .psychoacoustics.fluctuation import FluctuationOutput, FluctuationStrength
from .psychoacoustics.loudness.matching import match_loudness
from .psychoacoustics.loudness.model import Loudness, LoudnessOutput
from .psychoacoustics.sharpness import Sharpness
from .toolbox.model import TimbreToolbox
from .toolbox.pitch.partials import HarmonicPartials, Partials
from .toolbox.pitch.swipe import Pitch, SwipePitch
from .toolbox.representations.envelope import TemporalEnvelope
from .toolbox.representations.erb import ERBSpectrogram, GammatoneSpectrogram
from .toolbox.representations.framed_signal import FramedSignal
from .toolbox.representations.stft import STFTSpectrogram
from .tract.average import TractAverage, Tracts
from .tract.center_surround import CenterSurround, Ratios
from .tract.distances import CorrelationDistances
from .tract.filterbank import GammachirpFilterbank
from .tract.model import TractFeatures, TractOutput
from .training.collation import collate
from .training.learned import learned_quantities

__all__ = [
    "CQT",
    "CQTSEC",
    "PCEN",
    "AudioFileError",
    "AuditoryModel",
    "AuditoryOutput",
    "AuditorySpectrogram",
    "Bubble",
    "CQTDeconvolution",
    "CQTSECOutput",
    "CenterSurround",
    "Cochleagram",
    "CorrelationDistances",
    "Deconvolution",
    "Dissonance",
    "ERBSpectrogram",
    "ERBletFilterbank",
    "Extraction",
    "Feature",
    "FeatureScaler",
    "FluctuationOutput",
    "FluctuationStrength",
    "FrameFeatures",
    "FramedSignal",
    "GammachirpFilterbank",
    "GammatoneSpectrogram",
    "HarmonicPartials",
    "HilbertEnvelope",
    "LateralInhibition",
    "LearnedQuantity",
    "Loudness",
    "LoudnessOutput",
    "ModulationFilter",
    "ModulationFilterbank",
    "ModulationPowerSpectrum",
    "Partials",
    "Pitch",
    "Ratios",
    "Resynthesis",
    "Roughness",
    "RoughnessOutput",
    "STFTSpectrogram",
    "Sharpness",
    "SwipePitch",
    "TemporalEnvelope",
    "TimbreDistance",
    "TimbreFeatures",
    "TimbreLoss",
    "TimbreToolbox",
    "TractAverage",
    "TractFeatures",
    "TractOutput",
    "Tracts",
    "collate",
    "extract",
    "find_notes",
    "learned_quantities",
    "load",
    "load_layer",
    "match_loudness",
    "plot",
    "save_layer",
    "studies",
    "synthesis",
    "toolbox",
]
__version__: str
