"""Spans, windows, long recordings and saved frames."""

import json
import random
import tracemalloc

import numpy as np
import pytest
import soundfile
import torch

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, as_int16, assert_rows_are, encode, names_of
from tests.helpers import assert_near, note
from timbre_torch.corpus.audio import batching
from timbre_torch.corpus.audio.decoding import stream
from timbre_torch.corpus.audio.decoding.stream import Stream
from timbre_torch.corpus.audio.segments import Cutting, Segment, cut_segments
from timbre_torch.corpus.problems import WHOLE, Span


def plain_cuts(length, first, last, window, hop):
    """(first, stop) of each segment in frames, by the manual's words."""
    last = min(length, last or length)
    starts = range(first, last, hop or length)
    cuts = [(start, min(start + (window or length), last)) for start in starts]
    reaching = [index for index, (_, stop) in enumerate(cuts) if stop == last]
    return cuts[: reaching[0] + 1] if reaching else cuts


@pytest.mark.parametrize("name", ["x.wav", "x.flac", "x.ogg", "x.m4a"])
def test_segments_are_slices_of_the_whole(tmp_path, monkeypatch, name):
    path, sound, draw = tmp_path / name, as_int16(note(2, 8000)), random.Random(name)
    if name == "x.m4a":
        encode(path, sound, 8000, "alac")
    else:
        soundfile.write(path, sound, 8000)
    whole = sound / 32768 if name == "x.m4a" else soundfile.read(path, dtype="float32")[0]
    monkeypatch.setattr(stream, "_BLOCK_SAMPLES", 1000)
    for _ in range(40):
        window, hop = draw.choice([(None, None), (4000, 4000), draw.sample(range(300, 9000), 2)])
        firsts = [draw.choice([0, draw.randrange(17000)]) for _ in range(draw.randint(1, 5))]
        spans = [(one, draw.choice([None, one + draw.randint(1, 9000)])) for one in firsts]
        cutting = Cutting("mix", window and window / 8000, hop and hop / 8000)
        in_seconds = [Span(first / 8000, last and last / 8000) for first, last in spans]
        results = list(cut_segments(path, in_seconds, cutting))
        for index, span in enumerate(spans):
            mine = [one for one in results if one.span == index]
            segments = [one for one in mine if isinstance(one, Segment)]
            cuts = plain_cuts(len(whole), *span, window, hop)
            assert [(one.first, one.first + len(one.samples)) for one in segments] == cuts
            for segment, (first, stop) in zip(segments, cuts, strict=True):
                assert np.array_equal(segment.samples[:, 0], whole[first:stop])
            assert any(getattr(one, "is_failure", False) for one in mine) == (not cuts)


def test_each_row_is_its_segment_analysed_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(batching, "_POOL_CLIPS", 2)
    soundfile.write(tmp_path / "x.wav", note(2.3, 11025), 11025)
    table = tt.extract(tmp_path, **CHEAP, window=1, hop=0.4).table
    times = list(zip(table["start"].to_pylist(), table["end"].to_pylist(), strict=True))
    assert np.allclose(times, [(0, 1), (0.4, 1.4), (0.8, 1.8), (1.2, 2.2), (1.6, 2.3)], atol=1e-4)
    load = [tt.load(tmp_path / "x.wav", sample_rate=8000, start=a, end=b)[0] for a, b in times]
    assert_rows_are(table, load)


def test_a_late_nan_takes_the_earlier_windows_with_it(tmp_path):
    soundfile.write(tmp_path / "good.wav", note(1, 8000), 8000)
    soundfile.write(tmp_path / "nan.wav", np.append(note(3, 8000), np.nan), 8000, "FLOAT")
    with pytest.warns(UserWarning, match="nan.wav: it holds samples that are NaN"):
        assert names_of(tt.extract(tmp_path, **CHEAP, window=1).table) == ["good.wav"]


def test_a_long_file_is_refused_unread_with_the_remedy(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "x.wav", np.zeros(601_000, "int16"), 1000)
    monkeypatch.delattr(Stream, "read")
    with pytest.warns(UserWarning, match="more than 600 s.*--window"):
        assert tt.extract(tmp_path, **CHEAP).table.num_rows == 0


def test_a_long_file_that_hides_its_length_is_refused_too(tmp_path):
    path = encode(
        tmp_path / "x.mp3", as_int16(note(3, 8000)), 8000, "mp3", options={"write_xing": "0"}
    )
    (remark,) = cut_segments(path, [WHOLE], Cutting(longest=2))
    assert "more than 2 s" in remark.cause


@pytest.mark.slow
def test_memory_does_not_follow_the_recording(tmp_path, monkeypatch):
    monkeypatch.setattr(batching, "_POOL_SAMPLES", 1 << 18)
    soundfile.write(tmp_path / "x.wav", np.tile(as_int16(note(1, 8000)), 900), 8000)
    tt.extract(tmp_path, **CHEAP, window=1, hop=500)  # so that imports are not counted
    tracemalloc.start()
    try:
        table = tt.extract(tmp_path, **CHEAP, window=5).table
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert table.num_rows == 180
    assert peak < 0.5 * 900 * 8000 * 4


def test_frames_are_the_models_outputs_with_their_axes(tmp_path):
    sound = torch.stack([note(0.8, 16000), note(0.8, 16000, 330)], 1)
    soundfile.write(tmp_path / "x.wav", sound, 16000, "FLOAT")
    table = tt.extract(
        tmp_path, sample_rate=16000, window=0.5, channels="each", frames=tmp_path / "frames"
    ).table
    assert len(set(table["frames"].to_pylist())) == len(list(tmp_path.glob("frames/*"))) == 4
    with np.load(table["frames"][3].as_py(), allow_pickle=False) as file:
        saved = dict(file)
    about, segment = json.loads(saved.pop("metadata").item()), sound[8000:, 1]

    auditory, cqt, toolbox = tt.AuditoryModel(16000), tt.CQTSEC(16000), tt.TimbreToolbox(16000)
    tract = tt.TractFeatures(16000)
    maps = tract(segment)
    expected = {
        "auditory.roughness": auditory(segment).roughness,
        "auditory.time": 0.5 + auditory.frame_times(4800),
        "cqt.coefficients": cqt(segment).coefficients,
        "cqt.frequency": cqt.cqt.center_frequencies,
        "cqt.harmonic": torch.arange(1, 21),
        "toolbox.harmonic.f0": toolbox(segment)["harmonic.f0"],
        "toolbox.harmonic.time": 0.5 + toolbox.harmonic.frame_times(4800),
        "tract.cochleagram": maps.cochleagram,
        "tract.pulse": maps.pulse,
        "tract.tone": maps.tone,
        "tract.frequency": tract.center_frequencies,
        "tract.time": 0.5 + tract.frame_times(4800),
    }
    for name, values in expected.items():
        assert_near(saved[name], values, 1e-4, name)
    for name, axes in about["axes"].items():
        assert saved[name].shape == tuple(len(saved[axis]) for axis in axes)
    assert about["units"].keys() == saved.keys()
    assert about["axes"]["cqt.pitch"] == ["cqt.frequency", "cqt.time"]
    assert about["units"]["toolbox.harmonic.f0"] == "Hz"
    told = [about[name] for name in ("format", "format_version", "start", "end", "channel")]
    assert told == ["timbre-torch frames", 1, 0.5, 0.8, 2]


def test_frames_of_namesakes_and_of_other_settings_stay_apart(tmp_path):
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
        soundfile.write(tmp_path / folder / "x.wav", note(0.2, 8000), 8000)
    for rate in (8000, 9000, 8000):
        tt.extract(tmp_path, sets=["cqt"], sample_rate=rate, frames=tmp_path / "frames")
    assert len(list(tmp_path.glob("frames/*"))) == 4
