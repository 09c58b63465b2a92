"""Choosing a decoder by what a file holds, whatever its name says."""

import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO

from timbre_torch.corpus.decoding import headers
from timbre_torch.corpus.decoding.sndfile import SndfileStream
from timbre_torch.corpus.decoding.stream import DecodingError, Stream
from timbre_torch.corpus.decoding.wide_pcm import WidePCMStream, used_bytes, wave_format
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
        is_chained, is_complete = headers.survey_ogg(file)
        stream = _with_ffmpeg(path) if is_chained or not is_complete else _with_either(path)
    elif headers.suits_libsndfile(head):
        chunks = headers.find_chunks(file)
        form, data = wave_format(file, chunks), chunks.get(b"data")
        is_complete = data is None or not headers.is_cut_short(file, data)
        if form and data and (used := used_bytes(file, form, data)):
            stream = WidePCMStream(path, form, data, used)
        elif form and form.encoding == _MP3_IN_WAV:
            stream = _with_ffmpeg(path)
        else:
            stream = _with_either(path)
    elif path.suffix.lower() in (".raw", ".pcm") and not headers.looks_like_audio(head):
        raise DecodingError("it has no header; convert it to WAV")
    else:
        return _with_ffmpeg(path)
    if not is_complete:
        stream.warn_of_truncation()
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


def _with_ffmpeg(path: Path) -> Stream:
    from timbre_torch.corpus.decoding.ffmpeg import FFmpegStream  # slow to load, seldom needed

    return FFmpegStream(path)
