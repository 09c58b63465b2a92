"""Writing sounds whose content is known into any container."""

import io

import av
import numpy as np
import soundfile

LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}


def tones(length, rate, *frequencies):
    """A sine in each channel, as int16 (time, channel) with a peak of 0.4."""
    phases = 2 * np.pi * np.arange(length)[:, None] * np.array(frequencies) / rate
    return (13107 * np.sin(phases)).round().astype(np.int16)


def pitches(waveform, rate):
    """The strongest frequency of each channel, to 20 Hz."""
    waveform = np.atleast_2d(waveform)
    peaks = np.abs(np.fft.rfft(waveform)).argmax(1) * rate / waveform.shape[1]
    return (20 * (peaks / 20).round()).astype(int).tolist()


def as_bytes(container, codec, rate, *tracks, retime=None, muxer=None, encoder=None, default=None):
    """A container in capitals is written by libsndfile, and any other by FFmpeg.

    `retime` maps a packet's time in seconds to another, or to None to lose the packet.
    """
    file = io.BytesIO()
    if container.isupper():
        container, _, endian = container.partition(" ")
        soundfile.write(file, *tracks, rate, codec, endian or None, container)
        return file.getvalue()
    with av.open(file, "w", format=container, options=muxer or {}) as output:
        options = {"strict": "experimental", **(encoder or {})}
        streams = [
            output.add_stream(codec, rate, options, layout=LAYOUTS[track.shape[1]])
            for track in tracks
        ]
        if default is not None:
            streams[default].disposition = av.stream.Disposition.default.value
        for stream in streams:
            if codec in ("wavpack", "tta"):  # whose default is 8 bits
                stream.format = "s16p" if codec == "wavpack" else "s16"
            else:
                stream.bit_rate = 64000 * len(stream.layout.channels)
        for stream, track in zip(streams, tracks, strict=True):
            frame = av.AudioFrame.from_ndarray(track.reshape(1, -1), "s16", stream.layout.name)
            frame.sample_rate, frame.pts = rate, 0
            for packet in [*stream.encode(frame), *stream.encode()]:
                if retime:
                    if (time := retime(float(packet.pts * packet.time_base))) is None:
                        continue
                    packet.pts = packet.dts = round(time / packet.time_base)
                output.mux(packet)
    return file.getvalue()
