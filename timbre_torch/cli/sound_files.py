"""Reading a command's sound, and saving one without clipping it."""

import argparse
import io
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import torch
from torch import Tensor

from timbre_torch.cli.sound_formats import LOSSLESS, LOSSY, SUBTYPES, SUFFIXES
from timbre_torch.corpus.audio.decoding.containers.ogg import SURROUND_ORDER
from timbre_torch.corpus.audio.loading import read_span
from timbre_torch.corpus.audio.segments import Cutting
from timbre_torch.corpus.audio.tape import check_channels, check_track
from timbre_torch.corpus.problems import WHOLE, AnyPath, AudioFileError
from timbre_torch.corpus.storage.atomic import prepare_folder, replacing
from timbre_torch.dsp.decisions import with_gradient

_LONGEST = 3600  # seconds
CEILING = 0.999  # a sound that would pass this peak is turned down to it
_CODEC_HEADROOM = 0.97
_BLOCK = 1 << 14  # libsndfile's Vorbis encoder overflows its stack on a long block


def cutting_of(options: argparse.Namespace) -> Cutting:
    """From ``--channels`` and ``--track``. A command without the first gets all channels."""
    channels = check_channels(getattr(options, "channels", "each"))
    return Cutting(channels, longest=_LONGEST, track=check_track(options.track))


def read_sound(
    path: AnyPath, options: argparse.Namespace, sample_rate: float | None = None
) -> tuple[Tensor, float]:
    """The whole of a file as (channel, time), and its rate."""
    return read_span(path, WHOLE, cutting_of(options), sample_rate, "save a part of it as a file")


def check_finite(values: Tensor, sound: Tensor, path: AnyPath) -> None:
    """Floating-point files may hold samples whose squares pass the largest number."""
    if not values.isfinite().all():
        peak = sound.abs().max()
        raise AudioFileError(path, f"its features overflow; its samples reach {peak:.3g}")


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

    def encode(self, sound: Tensor, rate: int) -> bytes:
        """The file for a sound (channel, time)."""
        frames, stream = self.fit(sound).T, io.BytesIO()
        if self.format == "OGG" and len(sound) in SURROUND_ORDER:
            frames = frames[:, torch.tensor(SURROUND_ORDER[len(sound)]).argsort()]
        if self.bits in (16, 24):
            # As integers, so that libsndfile has nothing left to scale or round.
            frames = (frames.double() * 2**31).to(torch.int32)
        with soundfile.SoundFile(
            stream, "w", rate, len(sound), self.subtype, format=self.format
        ) as file:
            for block in frames.split(_BLOCK):
                file.write(block.contiguous().numpy())
        return stream.getvalue()


def choose_encoding(output: Path, bits: int | None, source: Path) -> Encoding:
    """The suffix gives the format. The depth is the source's where possible, and otherwise 24."""
    suffix = output.suffix.lower()
    if suffix in LOSSY:
        if bits is not None:
            raise ValueError(f"--bits does not apply to a {suffix} file")
        return Encoding(*LOSSY[suffix], None)
    if suffix not in LOSSLESS:
        raise ValueError(f"the output must end in {', '.join(SUFFIXES)}; got {output.name!r}")
    format = LOSSLESS[suffix]
    possible = {n: name for n, name in SUBTYPES.items() if soundfile.check_format(format, name)}
    if bits is None:
        subtype = _subtype_of(source)
        bits = next((n for n, name in possible.items() if name == subtype), 24)
    if bits not in possible:
        raise ValueError(f"a {suffix} file cannot hold {bits} bits; use .wav")
    return Encoding(format, possible[bits], bits)


def check_output(output: Path, encoding: Encoding, rate: int, channels: int, replace: bool) -> None:
    """Refuse before the work starts what would fail, or destroy a file, when it ends."""
    check_free(output, replace)
    try:
        encoding.encode(torch.zeros(channels, 1), rate)
    except soundfile.LibsndfileError as error:
        raise ValueError(
            f"a {output.suffix} file cannot hold {channels} channel(s) at {rate} Hz; use .wav"
        ) from error
    prepare_folder(output.parent)


def save(sound: Tensor, output: Path, encoding: Encoding, rate: int, replace: bool) -> float:
    """Write a sound (channel, time) in one step, and return the gain that kept it from clipping."""
    gain, data = float(_safe_gain(sound)), encoding.encode(sound, rate)
    # A codec's output overshoots its input.
    while encoding.bits is None and (top := _decoded_peak(data)) > CEILING:
        gain *= _CODEC_HEADROOM / top
        data = encoding.encode(gain * sound, rate)
    check_free(output, replace)
    with replacing(output) as file:
        file.write(data)
    return gain


def _safe_gain(sound: Tensor) -> Tensor:
    return (sound.abs().max() / CEILING).clamp_min(1).reciprocal()


def check_free(output: Path, replace: bool) -> None:
    if output.exists() and not output.is_file():
        raise OSError(f"{output} is a folder or a device; name a file for the output")
    if os.path.lexists(output) and not replace:
        raise FileExistsError(f"{output} exists; choose another name, or allow it with --overwrite")


def _subtype_of(path: Path) -> str | None:
    try:
        # Given a name, soundfile would take its suffix for the format.
        with path.open("rb") as stream:
            return str(soundfile.SoundFile(stream.fileno(), closefd=False).subtype)
    except soundfile.LibsndfileError:
        return None


def _decoded_peak(data: bytes) -> float:
    return float(np.abs(soundfile.read(io.BytesIO(data))[0]).max(initial=0))
