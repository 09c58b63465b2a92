"""Decoding with FFmpeg: MP3, M4A, the sound of a video, and whatever libsndfile cannot open."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack
from itertools import chain, groupby
from pathlib import Path

import av
import numpy as np

from timbre_torch.corpus.audio.decoding.headers import mp3_states_its_length
from timbre_torch.corpus.audio.decoding.stream import DecodingError, Samples, Stream

# Lossy encoders count their delay and padding into the length.
_SLACK_SECONDS, _SLACK_SAMPLES = 0.05, 4096
_STATE_THEIR_LENGTH = {"mov", "flac", "wv", "ape", "tta"}


class FFmpegStream(Stream):
    def __init__(self, path: Path, ignore_length: bool) -> None:
        """With `ignore_length`, the samples of a WAV file reach to the end of the file."""
        self._has_gaps = self._ends_badly = False
        # A name like "http:x.wav", or a playlist, must not open a connection.
        options = {"protocol_whitelist": "file", "ignore_length": str(int(ignore_length))}
        with ExitStack() as stack:
            try:
                self._container = stack.enter_context(
                    av.open(f"file:{path}", options=options, metadata_errors="ignore")
                )
            except av.FFmpegError as error:
                raise DecodingError(
                    "cannot decode it: it is damaged, or in no known audio format"
                ) from error
            tracks = self._container.streams.audio
            if not tracks:
                raise DecodingError("it has no sound track")
            track = max(tracks, key=lambda one: bool(one.disposition & one.disposition.default))
            if track.codec_context is None:
                raise DecodingError("cannot decode it: FFmpeg does not know its codec")
            frames = self._frames(track)
            stack.callback(frames.close)
            if (first := next(frames, None)) is None:
                raise DecodingError(
                    "cannot decode it: it is damaged" if self._ends_badly else "it holds no samples"
                )
            # Headers of AAC may state half the rate or the channels; the decoder knows better.
            super().__init__(
                first.sample_rate, first.layout.nb_channels, self._stated_duration(path, track)
            )
            self._blocks = self._as_blocks(first, frames)
            self._resources = stack.pop_all()

    def _stated_duration(self, path: Path, track: av.AudioStream) -> float | None:
        container = self._container.format.name.partition(",")[0]
        if container == "matroska" and "DURATION" in track.metadata:
            try:
                hours, minutes, seconds = map(float, track.metadata["DURATION"].split(":"))
            except ValueError:
                return None
            start = (track.start_time or 0) * (track.time_base or 0)
            return 3600 * hours + 60 * minutes + seconds - float(start)
        with path.open("rb") as file:
            is_stated = container == "mp3" and mp3_states_its_length(file)
        if (is_stated or container in _STATE_THEIR_LENGTH) and track.duration and track.time_base:
            return float(track.duration * track.time_base)
        return None

    def _frames(self, track: av.AudioStream) -> Generator[av.AudioFrame, None, None]:
        try:
            for packet in self._container.demux(track):
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    self._ends_badly = True
                    continue
                if frames and packet.size:
                    self._has_gaps |= self._ends_badly
                    self._ends_badly = False
                yield from frames
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise
            self._ends_badly = True

    def _as_blocks(self, first: av.AudioFrame, rest: Iterator[av.AudioFrame]) -> Iterator[Samples]:
        def kind(frame: av.AudioFrame) -> tuple[str, str, int]:
            return frame.format.name, frame.layout.name, frame.sample_rate

        # Joined files may change their rate or channels midway; all are brought to the first's.
        for _, frames in groupby(chain([first], rest), kind):
            resampler = av.AudioResampler("flt", first.layout, self.rate, self.block_frames // 4)
            for frame in chain(frames, [None]):
                if frame is not None:
                    frame.pts = None
                for converted in resampler.resample(frame):
                    yield np.array(converted.to_ndarray(), np.float32).reshape(-1, self.channels)

    def _decode(self) -> Samples | None:
        try:
            block = next(self._blocks, None)
        except av.FFmpegError as error:
            raise DecodingError(f"cannot decode it: {error.strerror}") from error
        if self._has_gaps:
            self.warn("it is damaged, and the parts that cannot be decoded were left out")
        elif block is None:
            held, slack = self.position / self.rate, _SLACK_SECONDS + _SLACK_SAMPLES / self.rate
            if self.duration is not None and held < self.duration - slack:
                self.warn_of_truncation()
        return block

    def close(self) -> None:
        self._resources.close()
