"""Reading audio files."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
import torch
from torch import Tensor

from timbre_torch.core.checks import check_range

AnyPath = str | os.PathLike[str]

_BLOCK_SAMPLES = 1 << 20


class AudioFileError(Exception):
    """A file cannot be read or analysed. It has the attributes `path` and `cause`."""

    def __init__(self, path: AnyPath, cause: str) -> None:
        super().__init__(path, cause)
        self.path, self.cause = Path(path), cause

    def __str__(self) -> str:
        return f"{printable(self.path)}: {self.cause}"


class Recording(NamedTuple):
    waveform: Tensor
    duration: float
    file_rate: int


def load(path: AnyPath, *, sample_rate: float | None = None) -> tuple[Tensor, float]:
    """Read a file as `extract` does: mixed to mono, as float32 with full scale at ±1.

    Args:
        path: Any file that libsndfile reads, such as WAV, AIFF, FLAC, MP3 or Ogg.
        sample_rate: Resample to this rate. By default the file's own is kept.

    Returns:
        The waveform (time,) and its sample rate.

    Raises:
        AudioFileError: The file is missing, unreadable or empty, or holds NaN or infinity.
    """
    if sample_rate is not None:
        check_range("sample_rate", sample_rate, 1)
    recording = read(path, sample_rate)
    return recording.waveform, sample_rate or recording.file_rate


def read(path: AnyPath, sample_rate: float | None) -> Recording:
    with _opened(path) as file:
        file_rate, blocks = file.samplerate, []
        # Headers may claim any length, so read until the samples end.
        frames = max(1, _BLOCK_SAMPLES // file.channels)
        while len(block := file.read(frames, dtype="float32", always_2d=True)):
            if not np.isfinite(block).all():
                raise AudioFileError(path, "it holds samples that are NaN or infinite")
            blocks.append(block.mean(axis=1, dtype=np.float64).astype(np.float32))
    if not blocks:
        raise AudioFileError(path, "it holds no samples")
    samples = np.concatenate(blocks)
    duration = len(samples) / file_rate
    if sample_rate not in (None, file_rate):
        # A sound shorter than one sample at the new rate would vanish.
        shortfall = max(0, int(file_rate // sample_rate) + 1 - len(samples))
        samples = soxr.resample(np.pad(samples, (0, shortfall)), file_rate, sample_rate)
    return Recording(torch.from_numpy(samples), duration, file_rate)


def declared_duration(path: AnyPath) -> float:
    """The duration in seconds that the header claims."""
    with _opened(path) as file:
        return float(file.frames / file.samplerate)


def printable(path: Path) -> str:
    """The path as valid Unicode, with escapes for any bytes that are not."""
    return os.fsencode(path).decode("utf-8", "backslashreplace")


@contextmanager
def _opened(path: AnyPath) -> Iterator[soundfile.SoundFile]:
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            raise AudioFileError(path, "it is not a regular file")
        if status.st_size == 0:
            raise AudioFileError(path, "the file is empty")
        # libsndfile reports a refusal only as "System error".
        Path(path).open("rb").close()
        with soundfile.SoundFile(os.fspath(path) if os.name == "nt" else os.fsencode(path)) as file:
            yield file
    except OSError as error:
        raise AudioFileError(path, error.strerror or str(error)) from error
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".") or "the file is damaged"
        raise AudioFileError(path, f"cannot decode it: {cause}") from error
    except TypeError as error:  # soundfile's answer to the suffix .raw
        raise AudioFileError(path, "it has no header; convert it to WAV") from error
