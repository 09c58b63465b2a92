"""Choosing a decoder by what a file holds, whatever its name says."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from timbre_torch.corpus.audio.decoding import headers
from timbre_torch.corpus.audio.decoding.containers.chunked import ChunkedFile, names_channels
from timbre_torch.corpus.audio.decoding.containers.ogg import SURROUND_ORDER, OggShape
from timbre_torch.corpus.audio.decoding.containers.parts import Part, split_parts
from timbre_torch.corpus.audio.decoding.joined import JoinedStream
from timbre_torch.corpus.audio.decoding.sndfile import SndfileStream
from timbre_torch.corpus.audio.decoding.source import Recording, Source, name_of, open_source
from timbre_torch.corpus.audio.decoding.stream import DecodingError, Stream, check_has_track
from timbre_torch.corpus.audio.decoding.wide_pcm import WidePCMStream, used_bytes, wave_format
from timbre_torch.corpus.problems import AudioFileError

_MP3_IN_WAV = 0x55
# libsndfile leaves ALAC's channels in the codec's own order.
_ALAC_SURROUND_ORDER = {
    3: [1, 2, 0],
    4: [1, 2, 0, 3],
    5: [1, 2, 0, 3, 4],
    6: [1, 2, 0, 5, 3, 4],
    7: [1, 2, 0, 6, 3, 4, 5],
    8: [3, 4, 0, 7, 5, 6, 1, 2],
}


@contextmanager
def open_stream(recording: Recording, track: int | None = None) -> Iterator[Stream]:
    """Whatever goes wrong with the file, now or while it is read, is an `AudioFileError`."""
    try:
        with open_source(recording) as source:
            if source.size == 0:
                raise DecodingError("the file is empty")
            stream = JoinedStream(split_parts(source), lambda part: _open(part, track))
            with closing(stream):
                yield stream
    except OSError as error:
        raise AudioFileError(name_of(recording), error.strerror or str(error)) from error
    except DecodingError as error:
        raise AudioFileError(name_of(recording), str(error)) from error


def _open(part: Part, track: int | None) -> Stream:
    source = part.source
    if part.ogg is not None:
        return _open_ogg(source, part.ogg, track)
    head = source.read(0, headers.HEAD_BYTES)
    if headers.suits_libsndfile(head):
        check_has_track(track, 1)
        return _open_chunked(source)
    if headers.is_playlist(head):
        raise DecodingError("it is a playlist, not a recording; name the files that it lists")
    if source.suffix in (".raw", ".pcm") and not headers.looks_like_audio(head):
        raise DecodingError("it has no header; convert it to WAV")
    return _with_ffmpeg(source, track)


def _open_ogg(source: Source, shape: OggShape, track: int | None) -> Stream:
    if shape.is_complete and shape.is_plain:
        check_has_track(track, 1)
        stream = _with_either(source, gaps=shape.gaps)
        if isinstance(stream, SndfileStream) and shape.has_surround_order:
            stream.order = SURROUND_ORDER.get(stream.channels)
    else:
        stream = _with_ffmpeg(source, track, gaps=shape.gaps)
    if not shape.is_complete:
        stream.warn_of_truncation()
    return stream


def _open_chunked(source: Source) -> Stream:
    if (stated := ChunkedFile.parse(source)) is None:
        return _with_either(source)
    file, mended = stated, source
    has_outgrown = False
    if not stated.states_size:
        file = stated.measured()
        has_outgrown = (true := file.with_true_header()) is None
        mended = true or source.part((0, sum(file.data)))
    elif stated.magic == b"riff":  # libsndfile would take the rest of a W64 file for samples
        mended = source.part((0, min(source.size, sum(file.data))))
    form = wave_format(source, file.chunks)
    stream: Stream
    if form and (used := used_bytes(source, form, file.data)):
        stream = WidePCMStream(source, form, file.data, used)
    elif has_outgrown or (form and form.encoding == _MP3_IN_WAV):
        stream = _with_ffmpeg(mended, ignore_length=has_outgrown)
    else:
        stream = _with_either(mended)
    if isinstance(stream, SndfileStream) and stream.channels > 2:
        stream.order = _surround_order(mended, stream)
    if stated.is_cut_short:
        stream.warn_of_truncation()
    elif stated.may_hold_more:
        stream.warn("it goes on past the length in its header, and was read only that far")
    return stream


def _surround_order(source: Source, stream: SndfileStream) -> list[int] | None:
    if stream.subtype.startswith("ALAC"):
        return _ALAC_SURROUND_ORDER.get(stream.channels)
    if names_channels(source):  # FFmpeg knows Apple's hundred layouts
        with suppress(DecodingError), closing(_with_ffmpeg(source)) as other:
            return other.order if other.channels == stream.channels else None
    return None


def _with_either(source: Source, **options: Any) -> Stream:
    try:
        stream = SndfileStream(source)
    except DecodingError as error:
        refusal = error
    else:
        if stream.duration != 0:
            return stream
        stream.close()
        refusal = DecodingError("it holds no samples")
    try:
        return _with_ffmpeg(source, **options)
    except DecodingError:
        raise refusal from None


def _with_ffmpeg(source: Source, track: int | None = None, **options: Any) -> Stream:
    from timbre_torch.corpus.audio.decoding.ffmpeg import (
        FFmpegStream,  # slow to load, seldom needed
    )

    return FFmpegStream(source, track, **options)
