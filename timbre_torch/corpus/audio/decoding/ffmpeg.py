"""Decoding with FFmpeg: MP3, M4A, the sound of a video, and whatever libsndfile cannot open."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain, groupby

import av
import numpy as np

from timbre_torch.corpus.audio.decoding.gaps import with_gaps
from timbre_torch.corpus.audio.decoding.lengths import MOST_PADDING, Progress, StatedLength
from timbre_torch.corpus.audio.decoding.source import Reader, Source
from timbre_torch.corpus.audio.decoding.stream import (
    DecodingError,
    Samples,
    Stream,
    check_has_track,
)
from timbre_torch.corpus.problems import counted

# Containers that hold their own sound. FFmpeg also knows playlists and scripts, which would have
# it read other files, and those are not among them.
_CONTAINERS = """
    aa aac aax ac3 ac4 act adx aea aiff amr amrnb amrwb ape apm aptx aptx_hd asf ast au avi avr
    bfstm bink binka bonk brstm caf codec2 daud dfpwm dhav dsf dss dts dtshd dv eac3 epaf flac flv
    fsb g722 g723_1 g729 gsm gxf hca hcom iamf iff ilbc ircam ivr lc3 live_flv loas lxf matroska
    mlp mmf mov mp3 mpc mpc8 mpeg mpegts mxf nistsphere nsp nsv nut nuv ogg oma osq pvf qcp qoa rka
    rm rso s337m sbc sds sdx shn sln smk sox spdif swf tak truehd tta vag voc vqf w64 wav wavarc wsd
    wtv wv wve xa xwma
"""
# Lossy encoders count their delay and padding into the length.
_SLACK_SECONDS, _SLACK_SAMPLES = 0.05, 4096
# Seconds. A longer jump is another clock or a damaged timestamp; broadcasts often change clocks.
_LONGEST_GAP, _LONGEST_BROADCAST_GAP = 3600, 60
_FIRST_IN_WAV = ("FL", "FR", "FC", "LFE")


class FFmpegStream(Stream):
    def __init__(
        self,
        source: Source,
        track: int | None,
        *,
        ignore_length: bool = False,
        gaps: Sequence[dict[int, float]] | None = None,
    ) -> None:
        """With `ignore_length`, the samples of a WAV file reach to the end of the file.

        `gaps` takes the place of the timestamps; see `OggShape`.
        """
        self._is_damaged = self._ends_badly = False
        self._first_packet: float | None = None
        self._packets_end = self._frames_end = 0.0
        self._gaps, self._missing, self._first_gap, self._gap_warning = 0, 0.0, 0.0, ""
        with ExitStack() as stack:
            self._container = stack.enter_context(_open(source, ignore_length))
            tracks = self._container.streams.audio
            chosen = _choose(tracks, track)
            self._stated = StatedLength(source, self._container, chosen)
            if self._stated.delay is not None:
                chosen.codec_context.options = {"flags2": "+skip_manual"}
            known = None if gaps is None else dict(enumerate(gaps)).get(chosen.index, {})
            packets = self._decoded(chosen, known or {})
            stack.callback(packets.close)
            first = next((one for one in packets if isinstance(one, av.AudioFrame)), None)
            if first is None:
                raise DecodingError(
                    "cannot decode it: it is damaged" if self._ends_badly else "it holds no samples"
                )
            # Headers of AAC may state half the rate or the channels; the decoder knows better.
            super().__init__(first.sample_rate, first.layout.nb_channels, self._stated.duration())
            self.order, self._start = _wav_order(first.layout), first.time or 0.0
            if track is None and len(tracks) > 1:
                self.warn(
                    f"it has {len(tracks)} sound tracks, and track {tracks.index(chosen) + 1} was "
                    "read; choose one with --track"
                )
            sound: Iterable[av.AudioFrame | float] = chain([first], packets)
            if known is None:
                sound = with_gaps(one for one in sound if isinstance(one, av.AudioFrame))
            self._blocks = self._without_padding(self._as_blocks(first.layout, sound))
            self._resources = stack.pop_all()

    def _decoded(
        self, track: av.AudioStream, gaps: dict[int, float]
    ) -> Generator[av.AudioFrame | float, None, None]:
        tick, count = float(track.time_base or 0), 0
        try:
            for packet in self._container.demux(track):
                if packet.size:
                    if count in gaps:
                        yield gaps[count]
                    count += 1
                if packet.pts is not None:
                    self._packets_end = (packet.pts + (packet.duration or 0)) * tick
                    if self._first_packet is None:
                        self._first_packet = packet.pts * tick
                try:
                    frames = [frame for frame in packet.decode() if frame.sample_rate > 0]
                except av.FFmpegError:
                    self._ends_badly = True
                    continue
                if frames and packet.size:
                    self._is_damaged |= self._ends_badly
                    self._ends_badly = False
                for frame in frames:
                    start = self._frames_end if frame.pts is None else frame.pts * tick
                    self._frames_end = start + frame.samples / frame.sample_rate
                    yield frame
        except av.FFmpegError as error:
            if isinstance(error, OSError):
                raise
            self._ends_badly = True
        except IndexError:  # PyAV's, at the end of a file in which a stream turned up midway
            pass

    def _as_blocks(
        self, layout: av.AudioLayout, sound: Iterable[av.AudioFrame | float]
    ) -> Iterator[Samples]:
        def kind(one: av.AudioFrame | float) -> tuple[str, str, int] | float:
            if isinstance(one, float):
                return one
            return one.format.name, one.layout.name, one.sample_rate

        held = 0
        # A broadcast may change its rate or channels midway; all are brought to the first's.
        for gap, frames in groupby(sound, kind):
            blocks = (
                self._silence(gap, held / self.rate)
                if isinstance(gap, float)
                else self._converted(layout, frames)
            )
            for block in blocks:
                held += len(block)
                yield block

    def _converted(
        self, layout: av.AudioLayout, frames: Iterable[av.AudioFrame | float]
    ) -> Iterator[Samples]:
        resampler = av.AudioResampler("flt", layout, self.rate, self.block_frames // 4)
        for frame in chain(frames, [None]):
            assert not isinstance(frame, float)
            if frame is not None:
                frame.pts = None
            for converted in resampler.resample(frame):
                yield np.array(converted.to_ndarray(), np.float32).reshape(-1, self.channels)

    def _silence(self, seconds: float, start: float) -> Iterator[Samples]:
        is_broadcast = self._container.format.name.startswith("mpeg")
        if seconds > (_LONGEST_BROADCAST_GAP if is_broadcast else _LONGEST_GAP):
            self.warn(f"its clock jumps by {seconds:.0f} s near {start:.3g} s, which was ignored")
            return
        if not self._is_damaged:
            self._warn_of_gap(seconds, start)
        frames = round(seconds * self.rate)
        for first in range(0, frames, self.block_frames):
            yield np.zeros((min(self.block_frames, frames - first), self.channels), np.float32)

    def _warn_of_gap(self, seconds: float, start: float) -> None:
        """One warning tells of all."""
        if self._gaps:
            self.warnings.remove(self._gap_warning)
        else:
            self._first_gap = start
        self._gaps, self._missing = self._gaps + 1, self._missing + seconds
        self._gap_warning = (
            f"it has {counted(self._gaps, 'gap')} in its timestamps, from near "
            f"{self._first_gap:.2f} s on; {self._missing:.3g} s were filled with silence"
        )
        self.warn(self._gap_warning)

    def _without_padding(self, blocks: Iterator[Samples]) -> Iterator[Samples]:
        """The last frames are held back until it is known how many of them are sound."""
        kept, delay, held = np.empty((0, self.channels), np.float32), self._stated.delay or 0, 0
        for block in blocks:
            block, delay = block[delay:], max(0, delay - len(block))
            kept, held = np.concatenate([kept, block]), held + len(block)
            if len(kept) > MOST_PADDING:
                yield kept[:-MOST_PADDING]
                kept = kept[-MOST_PADDING:]
        progress = Progress(
            self._first_packet or 0.0, self._packets_end, self._frames_end, held / self.rate
        )
        padding = round(self._stated.padding(progress) * self.rate)
        yield kept[:-padding] if 0 < padding < len(kept) else kept

    def _decode(self) -> Samples | None:
        try:
            block = next(self._blocks, None)
        except av.FFmpegError as error:
            raise DecodingError(f"cannot decode it: {error.strerror}") from error
        if self._is_damaged:
            self.warn("it is damaged, and what cannot be decoded is silent or left out")
        elif block is None and self.duration is not None:
            reached = max(self.position / self.rate, self._frames_end - self._start)
            if reached < self.duration - _SLACK_SECONDS - _SLACK_SAMPLES / self.rate:
                self.warn_of_truncation()
        return block

    def close(self) -> None:
        self._resources.close()


def _open(source: Source, ignore_length: bool) -> av.container.InputContainer:
    reader = Reader(source)
    # The suffix settles formats that have hardly a header.
    is_plain = source.suffix.isascii() and source.suffix[1:].isalnum()
    reader.name = "sound" + source.suffix * is_plain  # type: ignore[attr-defined]
    options = {
        "format_whitelist": ",".join(_CONTAINERS.split()),
        "protocol_whitelist": "none",
        "ignore_length": str(int(ignore_length)),
    }
    try:
        return av.open(reader, "r", container_options=options, metadata_errors="ignore")
    except av.FFmpegError as error:
        raise DecodingError(
            "cannot decode it: it is damaged, or in no known audio format"
        ) from error


def _choose(tracks: Sequence[av.AudioStream], number: int | None) -> av.AudioStream:
    if not tracks:
        raise DecodingError("it has no sound track")
    check_has_track(number, len(tracks))
    default = max(tracks, key=lambda one: bool(one.disposition & one.disposition.default))
    track = default if number is None else tracks[number - 1]
    if track.codec_context is None:
        raise DecodingError("cannot decode it: FFmpeg does not know its codec")
    return track


def _wav_order(layout: av.AudioLayout) -> list[int] | None:
    """Programs disagree on which surround channels are at the side, so those keep their order."""
    names = [channel.name for channel in layout.channels]
    if len(names) < 3 or not {"FL", "FR"} <= set(names):
        return None
    ranks = [
        _FIRST_IN_WAV.index(name) if name in _FIRST_IN_WAV else len(names) + 4 for name in names
    ]
    order = sorted(range(len(names)), key=ranks.__getitem__)
    return None if order == sorted(order) else order
