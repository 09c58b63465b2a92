"""Files that decoders misread without a word, in every container that can have their trouble."""

import io
import re
import struct

import av
import numpy as np
import pytest
import soundfile

import timbre_torch as tt
from tests.corpus.containers import as_bytes, pitches, tones
from timbre_torch.corpus.audio.decoding import source
from timbre_torch.corpus.audio.decoding.containers import flac

RATE = 48000
LOW, HIGH = tones(13001, RATE, 440, 660), tones(9000, RATE, 880, 1320)
# Before version 8, FFmpeg rounds the length of an MP4 track to a millisecond, and writes no
# encoder's delay into Matroska.
IS_OLD_FFMPEG = av.library_versions["libavformat"] < (62,)
CHUNKED = ["WAV", "WAVEX", "WAV BIG", "RF64", "W64", "AIFF", "CAF", "AU"]
LOSSLESS = [
    *((container, "PCM_16") for container in [*CHUNKED, "FLAC"]),
    *[("CAF", "ALAC_16"), ("caf", "alac"), ("wav", "pcm_s24le"), ("flac", "flac"), ("ogg", "flac")],
    *[("mp4", "alac"), ("mov", "pcm_s16be"), ("matroska", "flac"), ("avi", "pcm_s16le")],
    *[("wv", "wavpack"), ("tta", "tta")],
]
# These state their length to the sample.
LOSSY = [("mp3", "mp3"), ("OGG", "VORBIS"), ("ogg", "libopus"), ("mp4", "aac"), ("webm", "libopus")]
# And these do not.
LOOSE = [("adts", "aac"), ("ac3", "ac3"), ("asf", "wmav2"), ("flv", "aac"), ("mpegts", "mp2")]


def id3(content=b"\0a title", version=3, padding=0, footer=False):
    body = b"TIT2" + struct.pack(">IH", len(content), 0) + content + bytes(padding)
    size = bytes(len(body) >> shift & 127 for shift in (21, 14, 7, 0))
    head = bytes([version, 0, 0x10 * footer]) + size
    return b"ID3" + head + body + (b"3DI" + head) * footer


def ape():
    item = struct.pack("<II", 5, 0) + b"Title\0hello"
    ends = [struct.pack("<8s4I8x", b"APETAGEX", 2000, len(item) + 32, 1, f << 29) for f in (5, 4)]
    return item.join(ends)


ID3V1 = b"TAG" + b"a title".ljust(125)


def read(data, **options):
    """As (time, channel), in the units of `tones`."""
    return tt.load(data, channels="each", **options)[0].T.numpy() * 32768


def assert_holds(samples, start, stop, expected):
    assert pitches(samples[start:stop].T, RATE) == expected
    assert samples[start:stop].std() == pytest.approx(13107 / 2**0.5, rel=0.15)


@pytest.mark.filterwarnings("ignore:.*(gap in its timestamps|2 sound tracks)")
def test_the_shared_files_give_what_their_makers_say(shared):
    folder = shared / "data" / "awkward"
    for name, length, stretches in [
        ("joined.wav", 16000, [(0, 0.5, [440]), (0.5, 1, [880])]),
        ("surround.opus", 24000, [(0, 0.5, [400, 600, 800, 60, 1000, 1200])]),
        ("two-tracks.mka", 8000, [(0, 0.5, [440])]),
        ("gap.webm", 96000, [(0, 0.49, [440]), (0.5, 1.49, [0]), (1.51, 2, [880])]),
        ("gap.opus", 168000, [(1.3, 1.49, [440]), (1.5, 1.99, [0]), (2.01, 2.2, [880])]),
        ("tag-in-front.wav", 8000, [(0, 0.5, [440])]),
        ("end-padding.m4a", 9600, [(0, 0.2, [440])]),
        ("size-zero.wav", 8000, [(0, 0.5, [440])]),
    ]:
        waveform, rate = tt.load(folder / name, channels="each")
        assert waveform.shape[1] == pytest.approx(length, abs=48 * (name == "gap.webm"))
        for start, end, expected in stretches:
            assert pitches(waveform[:, round(start * rate) : round(end * rate)], rate) == expected
    assert pitches(*tt.load(folder / "two-tracks.mka", track=2)) == [880]


@pytest.mark.parametrize("kind", LOSSLESS + LOSSY, ids="-".join)
def test_joined_and_tagged_files_hold_what_their_parts_do(kind):
    low, high = (as_bytes(*kind, RATE, sound) for sound in (LOW, HIGH))
    first, second = (LOW, HIGH) if kind in LOSSLESS else (read(low), read(high))
    assert (len(first), len(second)) == pytest.approx((len(LOW), len(HIGH)), abs=48 * IS_OLD_FFMPEG)
    tags = [id3(), id3(version=4, footer=True), id3(padding=99) + id3() + bytes(300), ape()]
    # A cover may hold anything, even what looks like the start of a file.
    for tag in [*tags, id3(high[:600])]:
        assert np.array_equal(read(tag + low), first)
    whole = np.concatenate([first, second, first])
    for between in (b"", id3(), ID3V1 + id3(), ape() + ID3V1, b"\r\n", bytes(5000)):
        assert np.array_equal(read(between.join([low, high, low])), whole), between[:9]
    assert np.array_equal(read(low + low), np.concatenate([first, first]))
    for start, stop in [(12000, 24000), (14400, 19200)]:
        part = read(low + high + low, start=start / RATE, end=stop / RATE)
        assert np.array_equal(part, whole[start:stop])


@pytest.mark.parametrize(
    "kind", [*LOOSE, ("mpeg", "mp2"), ("mp2", "mp2"), ("mp3", "mp3")], ids="-".join
)
def test_joined_files_that_state_no_length(kind):
    muxer = {"write_xing": "0"} if kind[0] == "mp3" else {}
    low, high = (as_bytes(*kind, RATE, sound, muxer=muxer) for sound in (LOW, HIGH))
    for between in [b""] + [ID3V1 + id3()] * (kind[0] in ("adts", "mp2", "mp3")):
        samples = read(id3() + low + between + high)
        assert len(samples) == len(read(low)) + len(read(high))
        assert_holds(samples, 3000, 10000, [440, 660])
        assert_holds(samples, -7500, -2500, [880, 1320])


def test_joined_files_of_speech():
    draw = np.random.default_rng(0)
    one, other = (b"#!AMR\n" + b"".join(b"<" + draw.bytes(31) for _ in range(n)) for n in (40, 30))
    assert np.array_equal(read(one + other), np.concatenate([read(one), read(other)]))
    assert len(read(one + other)) == 70 * 160
    low, high = (as_bytes("NIST", "PCM_16", RATE, sound) for sound in (LOW, HIGH))
    assert np.array_equal(read(low + high), np.concatenate([LOW, HIGH]))


@pytest.mark.parametrize("first", [("WAV", "PCM_16"), ("FLAC", "PCM_16"), *LOSSY], ids="-".join)
def test_joined_files_of_other_formats_rates_and_channels(first):
    other = as_bytes("AIFF", "PCM_24", 16000, tones(4000, 16000, 880))
    with pytest.warns(UserWarning, match="other rates or channels"):
        samples = read(as_bytes(*first, RATE, LOW) + other)
    assert len(samples) == len(read(as_bytes(*first, RATE, LOW))) + 12000
    assert_holds(samples, len(LOW), None, [880, 880])


@pytest.mark.parametrize(
    ("container", "codec", "muxer"),
    [("webm", "libopus", {"live": "1"}), ("mp4", "flac", {"movflags": "empty_moov+frag_keyframe"})],
)
def test_joined_live_recordings(container, codec, muxer):
    low, high = (as_bytes(container, codec, RATE, sound, muxer=muxer) for sound in (LOW, HIGH))
    assert np.array_equal(read(low + high), np.concatenate([read(low), read(high)]))


@pytest.mark.parametrize("kind", [("WAV", "PCM_16"), ("FLAC", "PCM_16")], ids="-".join)
def test_a_joined_part_that_is_broken_is_named(kind):
    whole = as_bytes(*kind, RATE, LOW)
    with pytest.warns(UserWarning, match="it is truncated"):
        samples = read(whole[: len(whole) // 2] + as_bytes(*kind, RATE, HIGH))
    assert np.array_equal(samples[-len(HIGH) :], HIGH)
    with pytest.warns(UserWarning, match="one was left out"):
        assert np.array_equal(read(whole + whole[:14] + bytes(9)), LOW)


def test_a_long_flac_file_is_only_probed_but_a_joined_one_is_found(monkeypatch):
    monkeypatch.setattr(flac, "_PROBE_BYTES", 1 << 12)
    noise = np.random.default_rng(0).integers(-99, 99, (400_000, 1), np.int16)
    files = {n: as_bytes("FLAC", "PCM_16", RATE, noise[:n]) for n in (9000, 200_000, 400_000)}
    with source.open_source(files[400_000]) as whole:
        assert flac.surely_reaches(whole) > 0.9 * whole.size
    for one, first in files.items():
        for other, second in files.items():
            samples = read(first + second, start=(one - 4800) / RATE)
            assert np.array_equal(samples, np.concatenate([noise[one - 4800 : one], noise[:other]]))


def unsized(container, sound, size, codec="PCM_16"):
    """As a recorder leaves it that never came back to its header, and how it writes a chunk."""
    data = bytearray(as_bytes(container, codec, RATE, sound))
    order = "little" if container in ("WAV", "WAVEX", "RF64", "W64") else "big"
    name, offset, width = {
        "RF64": (b"ds64", 16, 8),
        "W64": (b"data", 16, 8),
        "AIFF": (b"SSND", 4, 4),
        "CAF": (b"data", 4, 8),
        "AU": (b".snd", 8, 4),
    }.get(container, (b"data", 4, 4))
    place = data.index(name) + offset
    data[place : place + width] = (size % 256**width).to_bytes(width, order)
    if container == "AIFF":
        data[data.index(b"COMM") + 10 :][:4] = bytes(4)
    if container in ("WAV", "WAVEX", "WAV BIG", "AIFF"):
        data[4:8] = (size % 2**32).to_bytes(4, order)

    def chunk(name, content):
        if container == "W64":
            size = (24 + len(content)).to_bytes(8, order)
            return name + bytes(range(12)) + size + content + bytes(-len(content) % 8)
        size = len(content).to_bytes(8 if container == "CAF" else 4, order)
        return name + size + content + bytes(len(content) % 2 * (container != "CAF"))

    return bytes(data), chunk


@pytest.mark.parametrize("size", [0, -1, 0x7FFFFFFF])
@pytest.mark.parametrize("container", CHUNKED)
def test_samples_of_unstated_size_end_where_the_metadata_begins(container, size):
    data, chunk = unsized(container, HIGH, size)
    tails = [b"", ID3V1, id3(), ape() + ID3V1]
    if container != "AU":
        notes = chunk(b"iXML", b"<BWFXML>a note</BWFXML>")
        tails += [notes, chunk(b"odd1", b"abc") + notes + ID3V1, notes + bytes(700), notes[:-9]]
    for tail in tails:
        assert np.array_equal(read(data + tail), HIGH), tail
        assert np.array_equal(read(data + tail + data + tail), np.tile(HIGH, (2, 1))), tail
    with pytest.raises(tt.AudioFileError, match="holds no samples"):
        read(unsized(container, HIGH[:0], size)[0] + tails[-1])


@pytest.mark.parametrize("codec", ["PCM_U8", "PCM_24", "FLOAT", "ULAW", "IMA_ADPCM"])
def test_any_samples_of_unstated_size_are_all_kept(codec):
    draw = np.random.default_rng(0)
    for level in (30, 3000, 30000):
        sound = np.pad(draw.integers(-level, level, (20001, 1), np.int16), ((0, 1000), (0, 0)))
        data, chunk = unsized("WAV", sound, 0, codec)
        expected = read(as_bytes("WAV", codec, RATE, sound))
        assert np.array_equal(read(data + chunk(b"LIST", b"INFO")), expected)


SPEAKERS = [400, 600, 800, 60, 1000, 1200, 1400, 1600]
# RFC 7845, 5.1.1.2, with the places that these loudspeakers have in a WAV file.
VORBIS = {3: "021", 4: "0123", 5: "02134", 6: "021453", 7: "0215643", 8: "02167453"}


@pytest.mark.parametrize("count", VORBIS)
def test_surround_sound_comes_in_the_order_of_wav(count):
    expected = SPEAKERS[:count]
    sound = tones(9600, RATE, *expected)
    files = [
        as_bytes("OGG", "VORBIS", RATE, sound[:, list(map(int, VORBIS[count]))]),
        as_bytes("ogg", "flac", RATE, sound),
        as_bytes("aiff", "pcm_s16be", RATE, sound),
        as_bytes("caf", "pcm_s16le", RATE, sound),
        *(
            as_bytes(container, "libopus", RATE, sound, encoder={"mapping_family": family})
            for container in ("ogg", "webm")
            for family in ("1", "255")
        ),
    ]
    for data in files:
        assert pitches(read(data).T, RATE) == expected, data[:40]
    long = as_bytes("OGG", "VORBIS", RATE, np.tile(sound[:, list(map(int, VORBIS[count]))], (9, 1)))
    with pytest.warns(UserWarning, match="truncated"):  # which the other decoder reads
        assert pitches(read(long[:-9])[:9600].T, RATE) == expected


@pytest.mark.parametrize(
    ("container", "codec"), [("aiff", "pcm_s16be"), ("caf", "pcm_s16le"), ("mov", "pcm_s16le")]
)
def test_a_layout_for_film_is_brought_to_the_order_of_wav(container, codec):
    film = tones(9600, RATE, 400, 800, 600, 1000, 1200, 60)  # Apple's MPEG_5_1_C
    data = as_bytes(container, codec, RATE, film)
    data, count = re.subn(
        rb"(?is)(chan.{4,8}?)\0(\x79\0\x06|\x01\0\0)", b"\\1\0\x7b\0\x06", data, count=1
    )
    assert (count, pitches(read(data).T, RATE)) == (1, SPEAKERS[:6])


@pytest.mark.parametrize("count", [3, 5, 6])
def test_surround_alac_comes_in_the_order_of_wav(count):
    sound = tones(9600, RATE, *SPEAKERS[:count])
    own = sound[:, {3: [2, 0, 1], 5: [2, 0, 1, 3, 4], 6: [2, 0, 1, 4, 5, 3]}[count]]
    for data in (as_bytes("CAF", "ALAC_16", RATE, own), as_bytes("caf", "alac", RATE, sound)):
        assert np.array_equal(read(data), sound)


@pytest.mark.parametrize(
    "kind",
    [
        ("matroska", "flac"),
        ("mp4", "aac"),
        ("ogg", "libopus"),
        ("mpegts", "mp2"),
        ("avi", "mp3"),
        ("asf", "wmav2"),
    ],
    ids="-".join,
)
def test_each_sound_track_can_be_chosen(kind):
    data = as_bytes(*kind, RATE, LOW, HIGH)
    with pytest.warns(UserWarning, match="2 sound tracks, and track 1 was read.*--track"):
        assert np.array_equal(read(data), read(data, track=1))
    assert_holds(read(data, track=1), 2000, 8000, [440, 660])
    assert_holds(read(data, track=2), 2000, 8000, [880, 1320])
    with pytest.raises(tt.AudioFileError, match="no sound track 3, only 2"):
        read(data, track=3)


def test_the_default_track_is_the_one_that_the_file_marks():
    with pytest.warns(UserWarning, match="track 2 was read"):
        assert np.array_equal(read(as_bytes("matroska", "flac", RATE, LOW, HIGH, default=1)), HIGH)


@pytest.mark.parametrize("kind", [("WAV", "PCM_16"), *LOSSY[:3]], ids="-".join)
def test_an_ordinary_file_has_one_track(kind):
    data = as_bytes(*kind, RATE, LOW)
    assert np.array_equal(read(data, track=1), read(data))
    with pytest.raises(tt.AudioFileError, match="no sound track 2, only 1"):
        read(data, track=2)


TIMED = [
    *[("webm", "libopus"), ("webm", "vorbis"), ("matroska", "flac"), ("matroska", "aac")],
    *[("mp4", "aac"), ("mp4", "alac"), ("mp4", "libopus"), ("flv", "mp3"), ("mpegts", "aac")],
    *[("asf", "wmav2"), ("ogg", "libopus"), ("ogg", "vorbis"), ("ogg", "flac")],
]


def silences(samples):
    """The (start, length) of each run of zeros of more than 10 ms that has sound on both sides."""
    sounding = np.flatnonzero(samples.any(1))
    return [(sounding[at] + 1, step - 1) for at, step in enumerate(np.diff(sounding)) if step > 480]


@pytest.mark.parametrize("kind", TIMED, ids="-".join)
def test_gaps_are_filled_with_silence(kind):
    def retime(time):
        return time + 1.5 * (time >= 0.5) + 1.25 * (time >= 1.75)

    sound = tones(int(2.5 * RATE), RATE, 440, 660)
    data = as_bytes(*kind, RATE, sound, retime=retime)
    with av.open(io.BytesIO(data)) as file:
        resampler = av.AudioResampler("flt")
        frames = [one for frame in file.decode() for one in resampler.resample(frame)]
    plain = np.concatenate([frame.to_ndarray().reshape(-1, 2) for frame in frames]) * 32768
    with pytest.warns(UserWarning, match=r"2 gaps in its timestamps.* 2\.75 s were filled"):
        samples = read(data)
    (first, one), (second, other) = silences(samples)
    assert (one, other) == pytest.approx((1.5 * RATE, 1.25 * RATE), abs=96)
    assert (first / RATE, second / RATE) == pytest.approx((0.54, 3.29), abs=0.08)
    assert len(samples) == pytest.approx(len(plain) + 2.75 * RATE, abs=1024)
    coded = np.delete(samples, np.r_[first : first + one, second : second + other], 0)
    assert np.abs(coded[:-2000] - plain[: len(coded) - 2000]).max() < 2


@pytest.mark.parametrize("container", ["webm", "mp4", "ogg"])
def test_one_lost_packet_is_a_gap(container):
    sound, muxer = tones(RATE, RATE, 440), {"page_duration": "20000"} if container == "ogg" else {}
    data = as_bytes(
        container,
        "libopus",
        RATE,
        sound,
        muxer=muxer,
        retime=lambda time: None if 0.5 < time < 0.52 else time,
    )
    with pytest.warns(UserWarning, match="1 gap"):
        samples = read(data)
    assert len(samples) == pytest.approx(RATE, abs=48)
    assert silences(samples) == [pytest.approx((24648, 960), abs=48)]


@pytest.mark.parametrize("start", [0.3, 1.3])
def test_a_short_gap_inside_an_ogg_page_is_put_on_that_page(start):
    sound = tones(3 * RATE, RATE, 440)
    data = as_bytes("ogg", "libopus", RATE, sound, retime=lambda time: time + 0.2 * (time > start))
    with pytest.warns(UserWarning, match="1 gap"):
        samples = read(data)
    ((first, length),) = silences(samples)
    assert (len(samples), length, first // RATE) == (3.2 * RATE, 0.2 * RATE, int(start))


@pytest.mark.parametrize("codec", ["VORBIS", "OPUS"])
def test_a_lost_or_damaged_ogg_page_is_a_gap(codec):
    """Clicks make Vorbis change the size of its blocks."""
    sound = tones(5 * RATE, RATE, 440)
    sound[::3001] = 32000
    data = as_bytes("OGG", codec, RATE, sound)
    whole, pages = read(data), [match.start() for match in re.finditer(b"OggS\0", data)]
    start, stop = pages[4:6]
    for middle in (b"", data[start : stop - 9] + bytes(9)):
        with pytest.warns(UserWarning, match="1 gap"):
            samples = read(data[:start] + middle + data[stop:])
        assert len(samples) == pytest.approx(len(whole), abs=1024)
        assert np.abs(samples[-9000:-3000] - whole[len(samples) - 9000 :][:6000]).max() < 50


@pytest.mark.parametrize("container", ["webm", "ogg"])
@pytest.mark.parametrize("trouble", ["jitter", "drift", "stall", "late start"])
def test_an_unsteady_clock_is_no_gap(container, trouble):
    draw = np.random.default_rng(0)
    retime = {
        "jitter": lambda time: time + draw.uniform(0, 0.019) * (time > 0),
        "drift": lambda time: 1.005 * time,
        "stall": lambda time: 1.3 + (time - 1) / 10 if 1 < time < 1.33 else time,
        "late start": lambda time: time + 7,
    }[trouble]
    sound = tones(4 * RATE, RATE, 440)
    samples = read(as_bytes(container, "libopus", RATE, sound, retime=retime))
    assert (len(samples), silences(samples)) == (pytest.approx(len(sound), abs=960), [])


def test_a_jump_of_hours_is_no_gap():
    data = as_bytes("matroska", "flac", RATE, LOW, retime=lambda time: time + 9000 * (time > 0.1))
    with pytest.warns(UserWarning, match="its clock jumps by 9000 s"):
        assert np.array_equal(read(data), LOW)


@pytest.mark.parametrize(
    ("container", "codec", "error"),
    [
        *[("mp4", "aac", 0), ("mov", "aac", 0), ("mp4", "libopus", 0), ("caf", "alac", 0)],
        *[("mp4", "mp3", 48), ("matroska", "aac", 96), ("matroska", "mp3", 0)],
    ],
)
def test_the_padding_of_the_last_packet_is_left_out(container, codec, error):
    if IS_OLD_FFMPEG and container != "caf":
        error = 1200 if container == "matroska" else 48
    for length in (1700, 4096, 9601, 27000):
        for rate in (RATE,) if codec == "libopus" else (RATE, 16000):
            samples = read(as_bytes(container, codec, rate, tones(length, rate, 440)))
            assert len(samples) == pytest.approx(length, abs=error)


def test_apples_note_of_the_length_is_followed(shared):
    waveform, _ = tt.load(shared / "data" / "formats" / "mediafile" / "full.m4a")
    assert len(waveform) == soundfile.info(shared / "data/formats/mediafile/full.flac").frames


def test_a_caf_file_states_its_encoders_delay_and_its_length():
    """FFmpeg cannot write AAC into CAF, as Apple's programs do, so AC-3 stands in for it."""
    data = bytearray(as_bytes("caf", "ac3", RATE, LOW))
    struct.pack_into(
        ">q2i", data, data.rindex(b"pakt") + 20, len(LOW), 256, 9 * 1536 - 256 - len(LOW)
    )
    assert np.abs(read(data) - LOW)[500:-500].max() < 200
