"""The direct constant-Q sum and Rafii's deconvolution, in plain NumPy."""

import numpy as np


def direct_sum(sound, sample_rate, frequencies, centers, bins_per_octave=12, filter_scale=1):
    """The transform (bin, frame) of frames centred on `centers`, in samples."""
    ratio = 2 ** (2 / bins_per_octave)
    q = filter_scale * (ratio + 1) / (ratio - 1)
    result = np.zeros((len(frequencies), len(centers)), complex)
    for k, frequency in enumerate(frequencies):
        length = q * sample_rate / frequency
        for frame, center in enumerate(centers):
            n = np.arange(
                max(np.ceil(center - length / 2), 0), min(center + length / 2, len(sound))
            )
            window = 0.5 + 0.5 * np.cos(2 * np.pi * (n - center) / length)
            phasor = np.exp(-2j * np.pi * frequency * (n - center) / sample_rate)
            result[k, frame] = sound[n.astype(int)] @ (window * phasor) * 2 / np.sqrt(length)
    return result


def deconvolve(spectrogram, refine=False):
    """Eq. 5: the envelope and the pitch component."""
    bins = len(spectrogram)
    transform = np.fft.fft(spectrogram, 2 * bins - 1, axis=0)
    envelope = np.abs(transform)
    pitch = np.fft.ifft(np.exp(1j * np.angle(transform)), axis=0).real[:bins]
    if refine:
        pitch = np.maximum(pitch, 0)
        envelope = transform / np.fft.fft(pitch, 2 * bins - 1, axis=0)
    return np.fft.ifft(envelope, axis=0).real[:bins], pitch
