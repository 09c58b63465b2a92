"""What the studies take from torchaudio."""

from types import ModuleType

import torch
from torch import nn


def torchaudio() -> ModuleType:
    """Imported where it is used, since it fails beside a torch of another build."""
    try:
        import torchaudio
    except (ImportError, OSError, RuntimeError) as error:
        raise ImportError(
            f"this study needs torchaudio, which failed to import ({error}). Install torch and "
            f"torchaudio from one index, both for the CPU or both for CUDA; torch is "
            f"{torch.__version__}"
        ) from error
    module: ModuleType = torchaudio
    return module


def mfcc(sample_rate: int, window: int, hop: int, coefficients: int = 20) -> nn.Module:
    """MFCC on 128 mel bands, with librosa's scale. Call it on one sound: its floor is shared."""
    options = {"n_fft": window, "hop_length": hop, "mel_scale": "slaney", "norm": "slaney"}
    transform: nn.Module = torchaudio().transforms.MFCC(
        sample_rate, coefficients, melkwargs={**options, "pad_mode": "constant"}
    )
    return transform
