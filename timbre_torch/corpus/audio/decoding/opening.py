"""Choosing a decoder by what a file holds, whatever its name says."""

import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

from timbre_torch.corpus.audio.decoding import headers
from timbre_torch.corpus.audio.decoding.sndfile import SndfileStream
from timbre_torch.corpus.audio.decoding.stream import DecodingError, Stream
from timbre_torch.corpus.audio.decoding.wide_pcm import WidePCMStream, used_bytes, wave_format
from timbre_torch.corpus.problems import AnyPath, AudioFileError

_MP3_IN_WAV = 0x55


@contextmanager
def open_stream(path: AnyPath) -> Iterator[Stream]:
    """Whatever goes wrong with the file, now or while it is read, is an `AudioFileError`."""
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            raise DecodingError("it is not a regular file")
        if status.st_size == 0:
            raise DecodingError("the file is empty")
        with Path(path).open("rb") as file:
            stream = _open(Path(path), file)
        with closing(stream):
            yield stream
    except OSError as error:
        raise AudioFileError(path, error.strerror or str(error)) from error
    except DecodingError as error:
        raise AudioFileError(path, str(error)) from error


def _open(path: Path, file: BinaryIO) -> Stream:
    head = file.read(headers.HEAD_BYTES)
    if head.startswith(b"OggS"):
        return _open_ogg(path, file)
    if headers.suits_libsndfile(head):
        return _open_chunked(path, file)
    if path.suffix.lower() in (".raw", ".pcm") and not headers.looks_like_audio(head):
        raise DecodingError("it has no header; convert it to WAV")
    return _with_ffmpeg(path)


def _open_ogg(path: Path, file: BinaryIO) -> Stream:
    is_chained, is_complete = headers.survey_ogg(file)
    stream = _with_ffmpeg(path) if is_chained or not is_complete else _with_either(path)
    if not is_complete:
        stream.warn_of_truncation()
    return stream


def _open_chunked(path: Path, file: BinaryIO) -> Stream:
    chunks = headers.find_chunks(file)
    if (data := chunks.get(b"data")) is None:
        return _with_either(path)
    if has_outgrown := headers.has_outgrown_header(file, data):
        data = data._replace(size=headers.size_of(file) - data.offset)
    form = wave_format(file, chunks)
    stream: Stream
    if form and (used := used_bytes(file, form, data)):
        stream = WidePCMStream(path, form, data, used)
    elif has_outgrown or (form and form.encoding == _MP3_IN_WAV):
        stream = _with_ffmpeg(path, ignore_length=has_outgrown)
    else:
        stream = _with_either(path)
    if headers.is_cut_short(file, data):
        stream.warn_of_truncation()
    elif data.size and headers.may_hold_more(file, data):
        stream.warn("it goes on past the length in its header, and was read only that far")
    return stream


def _with_either(path: Path) -> Stream:
    try:
        stream = SndfileStream(path)
    except DecodingError as error:
        refusal = error
    else:
        if stream.duration != 0:
            return stream
        # A recorder that lost power leaves a size of zero before its samples. FFmpeg reads on.
        stream.close()
        refusal = DecodingError("it holds no samples")
    try:
        return _with_ffmpeg(path)
    except DecodingError:
        raise refusal from None


def _with_ffmpeg(path: Path, *, ignore_length: bool = False) -> Stream:
    from timbre_torch.corpus.audio.decoding.ffmpeg import (
        FFmpegStream,  # slow to load, seldom needed
    )

    return FFmpegStream(path, ignore_length)
