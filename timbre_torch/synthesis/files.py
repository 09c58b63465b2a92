"""Reading a sound's channels, and saving them without clipping."""

import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import torch
from torch import Tensor

from timbre_torch.toolbox.decisions import with_gradient

_SUBTYPES = {16: "PCM_16", 24: "PCM_24", 32: "FLOAT"}
_LOSSLESS = {".wav": "WAV", ".flac": "FLAC", ".aiff": "AIFF", ".aif": "AIFF", ".caf": "CAF"}
_LOSSY = {".ogg": ("OGG", "VORBIS"), ".mp3": ("MP3", "MPEG_LAYER_III")}
BITS, SUFFIXES = tuple(_SUBTYPES), (*_LOSSLESS, *_LOSSY)
_CEILING = 0.999  # a sound that would pass this peak is turned down to it
_CODEC_HEADROOM = 0.97
_BLOCK = 1 << 14  # libsndfile's Vorbis encoder overflows its stack on a long block


class Encoding(NamedTuple):
    format: str
    subtype: str
    bits: int | None
    """None for a lossy codec."""

    def fit(self, sound: Tensor) -> Tensor:
        """The samples as the file will hold them, but for a codec's losses. Gradients pass."""
        sound = sound * _safe_gain(sound)
        if self.bits not in (16, 24):
            return sound
        full_scale = 2 ** (self.bits - 1)
        return with_gradient((sound * full_scale).round() / full_scale, sound)


def read_channels(path: Path, length: int) -> tuple[Tensor, str] | None:
    """The samples (channel, time) and their subtype, if libsndfile can read so many."""
    try:
        with path.open("rb") as stream, soundfile.SoundFile(stream) as file:
            samples = file.read(length, dtype="float32", always_2d=True)
            return (torch.from_numpy(samples.T), file.subtype) if len(samples) == length else None
    except (soundfile.LibsndfileError, TypeError):
        return None


def choose_encoding(output: Path, bits: int | None, source_subtype: str | None) -> Encoding:
    """The suffix gives the format. The depth is the source's where possible, and otherwise 24."""
    suffix = output.suffix.lower()
    if suffix in _LOSSY:
        if bits is not None:
            raise ValueError(f"--bits does not apply to a {suffix} file")
        return Encoding(*_LOSSY[suffix], None)
    if suffix not in _LOSSLESS:
        raise ValueError(f"the output must end in {', '.join(SUFFIXES)}; got {output.name!r}")
    format = _LOSSLESS[suffix]
    possible = {n: name for n, name in _SUBTYPES.items() if soundfile.check_format(format, name)}
    if bits is None:
        bits = next((n for n, name in possible.items() if name == source_subtype), 24)
    if bits not in possible:
        raise ValueError(f"a {suffix} file cannot hold {bits} bits; use .wav")
    return Encoding(format, possible[bits], bits)


def check_output(output: Path, encoding: Encoding, rate: int, channels: int, replace: bool) -> None:
    """Refuse before the work starts what would fail, or destroy a file, when it ends."""
    _check_free(output, replace)
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=output.parent) as stream:
            soundfile.SoundFile(
                stream, "w", rate, channels, encoding.subtype, format=encoding.format
            ).close()
    except OSError as error:
        raise OSError(f"cannot write to the folder {output.parent}: {error.strerror}") from error
    except soundfile.LibsndfileError as error:
        raise ValueError(
            f"a {output.suffix} file cannot hold {channels} channel(s) at {rate} Hz; use .wav"
        ) from error


def save(sound: Tensor, output: Path, encoding: Encoding, rate: int, replace: bool) -> float:
    """Write a sound (channel, time) in one step, and return the gain that kept it from clipping."""
    gain = float(_safe_gain(sound))
    with tempfile.TemporaryDirectory(prefix=".", dir=output.parent) as folder:
        partial = Path(folder) / "partial"
        try:
            _write(encoding.fit(sound), partial, encoding, rate)
            # A codec's output overshoots its input.
            while not encoding.bits and (top := _decoded_peak(partial)) > _CEILING:
                gain *= _CODEC_HEADROOM / top
                _write(gain * sound, partial, encoding, rate)
        except soundfile.LibsndfileError as error:
            raise OSError(f"cannot write {output}: {error.error_string}") from error
        _check_free(output, replace)
        partial.replace(output)
    return gain


def _safe_gain(sound: Tensor) -> Tensor:
    return (sound.abs().max() / _CEILING).clamp_min(1).reciprocal()


def _check_free(output: Path, replace: bool) -> None:
    if output.exists() and not output.is_file():
        raise OSError(f"{output} is a folder or a device; name a file for the output")
    if os.path.lexists(output) and not replace:
        raise FileExistsError(f"{output} exists; choose another name, or allow it with --overwrite")


def _write(sound: Tensor, path: Path, encoding: Encoding, rate: int) -> None:
    frames = sound.T
    if encoding.bits in (16, 24):
        # As integers, so that libsndfile has nothing left to scale or round.
        frames = (frames.double() * 2**31).to(torch.int32)
    with soundfile.SoundFile(
        _native(path), "w", rate, len(sound), encoding.subtype, format=encoding.format
    ) as file:
        for block in frames.split(_BLOCK):
            file.write(block.contiguous().numpy())


def _decoded_peak(path: Path) -> float:
    return float(np.abs(soundfile.read(_native(path))[0]).max(initial=0))


def _native(path: Path) -> str | bytes:
    return os.fspath(path) if os.name == "nt" else os.fsencode(path)
