"""Decoding with libsndfile: WAV, AIFF, CAF, W64, FLAC and Ogg."""

import os

import numpy as np
import soundfile

from timbre_torch.corpus.audio.decoding.source import Reader, Source
from timbre_torch.corpus.audio.decoding.stream import DecodingError, Samples, Stream

_UNKNOWN_LENGTH = 1 << 62
_EXACTLY_SEEKABLE = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW")


class _SequentialFile(soundfile.SoundFile):  # type: ignore[misc]
    def __init__(self, source: Source) -> None:
        # Given a name, soundfile would take its suffix for the format.
        flags = os.O_RDONLY | getattr(os, "O_BINARY", 0)
        super().__init__(Reader(source) if source.path is None else os.open(source.path, flags))

    def seekable(self) -> bool:
        """Otherwise soundfile seeks after each read, which drops samples of Ogg files."""
        return False


class SndfileStream(Stream):
    def __init__(self, source: Source) -> None:
        try:
            self._source, self._file = source, _SequentialFile(source)
        except soundfile.LibsndfileError as error:
            cause = error.error_string.rstrip(".") or "the file is damaged"
            raise DecodingError(f"cannot decode it: {cause}") from error
        self._has_ended = False
        self.subtype: str = self._file.subtype
        rate, frames = self._file.samplerate, self._file.frames
        duration = frames / rate if frames < _UNKNOWN_LENGTH else None
        try:
            super().__init__(rate, self._file.channels, duration)
        except DecodingError:
            self.close()
            raise

    def skip_towards(self, frame: int) -> None:
        frame = min(frame, self._file.frames - 1)
        if frame <= self.position or not self.subtype.startswith(_EXACTLY_SEEKABLE):
            return
        # A failed seek would spoil the FLAC decoder, so a second one tries it.
        if self._file.format != "FLAC" or self._reaches(frame):
            self.position = self._file.seek(frame)

    def _decode(self) -> Samples | None:
        if self._has_ended:
            return None
        block = np.empty((self.block_frames, self.channels), np.float32)
        try:
            count = len(self._file.read(out=block))
            self._has_ended = count < len(block)
        except soundfile.LibsndfileError:
            # Even a harmless tag after the last sample ends so; the count tells what is missing.
            count, self._has_ended = max(0, self._file.tell() - self.position), True
        held = (self.position + count) / self.rate
        if self._has_ended and self.duration is not None and held < self.duration:
            # Only whole Ogg files come here, and a seek in a damaged one can crash libsndfile.
            if self._file.format == "OGG" or self._reaches(self._file.frames - 1):
                raise DecodingError(f"it is damaged inside, near {held:.3g} s")
            self.warn_of_truncation()
        return block[:count]

    def _reaches(self, frame: int) -> bool:
        try:
            with _SequentialFile(self._source) as file:
                return bool(file.seek(frame) == frame and len(file.read(1)))
        except soundfile.LibsndfileError:
            return False

    def close(self) -> None:
        self._file.close()
