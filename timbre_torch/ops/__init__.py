"""The heavy operations, as named functions of checked tensors. Stages import nothing below this.

Each is a formula in plain torch. Only this package knows how one is run: in which tiles, from
which remembered tables, and under which kind of call.
"""
# ruff: noqa: F401

from timbre_torch.ops.basic.cutting import cut, in_blocks, pieces_for, truncate
from timbre_torch.ops.basic.distances import euclidean, pairwise_euclidean
from timbre_torch.ops.basic.elementwise import add_floor, squared_modulus, sum_of_squares
from timbre_torch.ops.basic.quantiles import median_and_iqr
from timbre_torch.ops.envelopes.averaging import hann_average, mean_modulus
from timbre_torch.ops.envelopes.compression import offset_power
from timbre_torch.ops.envelopes.extent import isolate
from timbre_torch.ops.envelopes.fluctuation import LEVEL_FLOOR, mean_intensity
from timbre_torch.ops.envelopes.hair_cells import (
    compress,
    envelope_frames,
    inhibit,
    inhibited_total,
)
from timbre_torch.ops.envelopes.level import PASCAL_DB, active_level
from timbre_torch.ops.envelopes.modulation import (
    EDGE_FADE,
    Fluctuation,
    band_fluctuation,
    intensity_fluctuation,
    resample_envelopes,
    slow_bands,
)
from timbre_torch.ops.envelopes.smoothing import smooth
from timbre_torch.ops.envelopes.windows import between_steps, windowed_power, windowed_sum
from timbre_torch.ops.filters.banded import convolve
from timbre_torch.ops.filters.bank import (
    EDGE_BLOCK,
    EDGE_REACH,
    analytic_power,
    edge_taper,
    filter_bank,
)
from timbre_torch.ops.filters.direct import ShortFilters, short_filter_bank
from timbre_torch.ops.filters.gammatone import (
    GammatoneBank,
    gammatone_power,
    impulse_responses,
    ringing_time,
)
from timbre_torch.ops.filters.multirate import Pooling, band_frames, tiers_for
from timbre_torch.ops.filters.narrow import NarrowBank, critical_bandwidth, narrow_powers
from timbre_torch.ops.filters.neighbourhoods import box_rms, contrasts
from timbre_torch.ops.filters.responses import filterwise
from timbre_torch.ops.loudness.bands import PowerBank, band_powers, bank_coefficients, bank_steps
from timbre_torch.ops.loudness.decay import slow_decay
from timbre_torch.ops.loudness.pattern import Slopes, loudness_pattern
from timbre_torch.ops.loudness.systems import System, system_tables
from timbre_torch.ops.running.plans import shared_fft_plans
from timbre_torch.ops.running.stages import may_bypass
from timbre_torch.ops.running.tables import tabulated
from timbre_torch.ops.running.tiles import itemwise
from timbre_torch.ops.spectra.deconvolution import deconvolve, spectral_envelope
from timbre_torch.ops.spectra.descriptors import SHAPE, SpectralRules, spectral_descriptors
from timbre_torch.ops.spectra.floor import root_above_floor
from timbre_torch.ops.spectra.gates import fade_in, gated_sums, level_above
from timbre_torch.ops.spectra.griffin_lim import griffin_lim
from timbre_torch.ops.spectra.moments import flatness, moments
from timbre_torch.ops.spectra.pitch import (
    PitchKernels,
    best_detunings,
    highest_nearby,
    pitch_strengths,
)
from timbre_torch.ops.spectra.plane import (
    filter_modulations,
    modulation_energies,
    modulation_spectrum,
)
from timbre_torch.ops.spectra.stft import STFT, spectrogram, weighted_power
from timbre_torch.ops.spectra.waveform import LAGS, autocorrelation, rms, zero_crossings
