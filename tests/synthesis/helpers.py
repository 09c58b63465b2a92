import torch

WINDOW = 256
CELLS = slice(10, 40), slice(5, 20)


def boost_cells(sound, gain_db):
    """The sound with `CELLS` (bin, frame) raised, by torch's own STFT."""
    window = torch.hann_window(WINDOW, dtype=sound.dtype)
    spectra = torch.stft(sound, WINDOW, window=window, pad_mode="constant", return_complex=True)
    spectra[CELLS] *= 10 ** (gain_db / 20)
    return torch.istft(spectra, WINDOW, window=window, length=len(sound))
