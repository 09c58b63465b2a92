"""What a container that FFmpeg reads says of a track's length."""

import re
from typing import NamedTuple

import av

from timbre_torch.corpus.audio.decoding.containers import mpeg
from timbre_torch.corpus.audio.decoding.containers.chunked import caf_packet_table
from timbre_torch.corpus.audio.decoding.source import Source

MOST_PADDING = 8192
"""Frames. A container that leaves out more has a wrong length, rather than padding."""
_STATE_THEIR_LENGTH = {"mov", "flac", "wv", "ape", "tta"}
_ROUNDING = 0.002  # seconds: MP4 and Matroska state a track's length to 1/1000 or 1/600 of one


class Progress(NamedTuple):
    """How far a track went, in seconds."""

    first_packet: float
    packets_end: float
    frames_end: float
    """These three are on the container's clock."""
    held: float


class StatedLength:
    def __init__(
        self, source: Source, container: av.container.InputContainer, track: av.AudioStream
    ):
        self._format, self._track = container.format.name.partition(",")[0], track
        self._is_mp3_with_length = self._format == "mp3" and mpeg.states_its_length(source)
        self.delay: int | None = None
        """The frames to drop at the start, if that cannot be left to FFmpeg."""
        self._exact: float | None = None
        rate = track.codec_context.sample_rate
        if self._format == "caf" and rate and (table := caf_packet_table(source)):
            # FFmpeg takes ALAC's short last packet for a padded one, and cuts it again.
            self.delay, self._exact = min(table[0], MOST_PADDING), table[1] / rate
        # Apple's encoders note the delay, the padding and the length in a tag.
        apple = re.match(
            r" ?\w{8} \w{8} \w{8} ([\da-fA-F]{16})", container.metadata.get("iTunSMPB", "")
        )
        if self._format == "mov" and apple and track.time_base:
            self._exact = float(int(apple[1], 16) * track.time_base)

    def _seconds(self, ticks: int | None) -> float:
        return float((ticks or 0) * (self._track.time_base or 0))

    def duration(self) -> float | None:
        """Only where it is stated rather than guessed. It may count the delay and the padding."""
        track = self._track
        if self._format == "matroska":
            clock = re.fullmatch(
                r"(\d{1,9}):(\d\d):(\d\d\.?\d*)", track.metadata.get("DURATION", "")
            )
            if clock is None:
                return None
            hours, minutes, seconds = map(float, clock.groups())
            return 3600 * hours + 60 * minutes + seconds - self._seconds(track.start_time)
        if self._is_mp3_with_length or self._format in _STATE_THEIR_LENGTH:
            return self._seconds(track.duration) or None
        return None

    def padding(self, progress: Progress) -> float:
        """The seconds at the end with which a lossy encoder filled up its last packet."""
        if self._track.codec_context.codec.lossless:
            return 0.0
        if self._exact:
            return progress.held - self._exact
        duration, start = self.duration(), self._seconds(self._track.start_time)
        if self._format == "mov":
            # The last packet's duration is exact, but an edit list may end the sound before it.
            end = start + duration if duration else progress.packets_end
            is_edited = 0 < progress.packets_end - end - _ROUNDING < self._seconds(MOST_PADDING)
            return progress.frames_end - (end if is_edited else progress.packets_end)
        if self._format == "matroska" and duration and start <= 0:
            surplus = progress.frames_end - min(0.0, progress.first_packet) - duration - start
            return surplus if surplus > _ROUNDING else 0.0
        return 0.0
