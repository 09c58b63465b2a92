"""Label files of Audacity and Sonic Visualiser as manifests."""

from pathlib import Path

import pytest

from timbre_torch.corpus.inputs.entries import gather_inputs

AUDACITY = "0.500000\t1.000000\tA\n1.250000\t2.000000\tB, é\n"
SVL = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE sonic-visualiser>
<sv><data>
<model id="1" sampleRate="8000" type="sparse" dimensions="3" dataset="0" subtype="region"/>
<dataset id="0" dimensions="3">
<point frame="4000" value="0" duration="4000" label="A"/>
<point frame="10000" value="1" duration="6000" label="B, é"/>
</dataset></data></sv>"""


@pytest.fixture(autouse=True)
def _take(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("take.WAV").touch()


def read(content, name="take.txt", recordings=None):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    inputs = gather_inputs(recordings, name, None)
    labels = {name: cells.to_pylist() for name, cells in inputs.labels.items()}
    return [tuple(entry.span) for entry in inputs.entries], labels, inputs.entries[0].path


@pytest.mark.parametrize(
    "content",
    [
        AUDACITY,
        AUDACITY.replace(".", ","),
        AUDACITY.replace("A\n", "A\n\\\t-1.000000\t6334.588867\n"),
        AUDACITY.replace("\n", "\r\n\r\n").encode("utf-16"),
        "My labels\n" + AUDACITY,
        "0.5 1 A\n1.25 2 B, é",
        "0,5;1;A\n1,25;2;B, é",
        '0.500000000,0,0.500000000,A\n1.250000000,1,0.750000000,"B, é"\n',
        "0.500000000\t440\t0.500000000\t0.8\tA\n1.250000000\t466.2\t0.750000000\t1\tB, é\n",
        "TIME,VALUE,DURATION,LEVEL,LABEL\n0.5,60,0.5,0.8,A\n1.25,61,0.75,0.8,B, é\n",
        'Label,Start (s),End (s)\nA,0.5,1\n"B, é",1.25,2\n',
        SVL,
    ],
)
def test_regions(content):
    spans, labels, path = read(content)
    assert (spans, labels["label"], path) == ([(0.5, 1), (1.25, 2)], ["A", "B, é"], "take.WAV")


@pytest.mark.parametrize(
    ("content", "texts"),
    [
        ("0.500000\t0.500000\t\n1.250000\t1.250000", ["", ""]),
        ('0.500000\t0.500000\tpath\n1.250000\t1.250000\t"7', ["path", '"7']),
        ("0.500000000,1\n1.250000000,2\n", ["1", "2"]),
        ("0.500000000\t1.1\n1.250000000\t1.2\n", ["1.1", "1.2"]),
        ("0.5\n1.25,New Point\n", ["", "New Point"]),
        ("TIME,LABEL\n0.5,1\n1.25\n", ["1", ""]),
    ],
)
def test_a_point_lasts_until_the_next(content, texts):
    assert read(content)[:2] == ([(0.5, 1.25), (1.25, None)], {"label": texts})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0.5,1,A\n2,3,B", "end times, durations or values"),
        ("0.5\t0.4\tA\n1\t0.4\tB", "end times, durations or values"),
        ("0.5\t60\t0.4\n1\t62\t0.4", "end times, durations or values"),
        ("0,5\n1,25\n", "commas may be decimal marks"),
        ("FRAME,LABEL\n22050,A", "times in seconds"),
        (AUDACITY + "3.000000\t2.500000", "line 3: the end 2.5 is earlier"),
        (AUDACITY + "3.000000\tfour", "line 3: 'four' is not a time"),
        ("O.1\t0.2\tA\n" + AUDACITY, "line 1 starts with 'O.1'"),
        ("-0.100000\t0.200000\tA\n", "line 1: '-0.100000' is not a time"),
        ("clip,start,end\nother.wav,0,1", "no column named 'path'"),
        ("#N/A\t0.2\tA\n" + AUDACITY, "line 1 starts with '#N/A'"),
        ("start,end\n", "no labels"),
        (SVL[:-9], "XML is damaged"),
        (SVL.replace('"8000"', '"fast"'), "sampleRate"),
        (SVL.replace("visualiser>", 'visualiser [<!ENTITY a "b">]>'), "entities"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


def test_marks_between_thousands():
    text = "0,500000\t1,000000\n1.250,750000\t1.251,500000"
    assert read(text)[0] == [(0.5, 1), (1250.75, 1251.5)]


def test_tabs_speak_for_ends_but_leave_a_doubt():
    with pytest.warns(UserWarning, match="read as end times"):
        assert read("0.5\t1\tA")[0] == [(0.5, 1)]


def test_which_recording():
    assert read(AUDACITY, "take.WAV.txt")[2] == "take.WAV"
    with pytest.raises(FileNotFoundError, match="no recording named Labels"):
        read(AUDACITY, "Labels.txt")
    Path("take.mp3").touch()
    with pytest.raises(ValueError, match="several recordings"):
        read(AUDACITY)
    assert read(AUDACITY, recordings="take.mp3")[2] == "take.mp3"
    with pytest.raises(ValueError, match="labels one recording; for many label files"):
        read(AUDACITY, recordings=["take.WAV", "take.mp3"])


def test_a_folder_of_recordings_with_their_labels():
    for name in ("a.wav", "b.wav"):
        Path(name).touch()
    Path("a.svl").write_text(SVL, "utf-8")
    Path("take.txt").write_text(AUDACITY, "utf-8")
    Path("take.csv").write_text("path,start\ntake.WAV,1")
    with pytest.warns(UserWarning, match="left out 1 recording without labels; the first is b.wav"):
        inputs = gather_inputs(None, ".", None)
    assert [entry.path for entry in inputs.entries] == ["a.wav"] * 2 + ["take.WAV"] * 2
    assert inputs.labels["value"].to_pylist() == ["0", "1", "", ""]
    Path("take.svl").write_text(SVL, "utf-8")
    with pytest.raises(ValueError, match="several label files"):
        gather_inputs(None, ".", None)


@pytest.mark.parametrize("content", ["1.5\n002", "2024\nstart,path\n0,1.5", "1,2.wav\n1.5"])
def test_a_list_of_files_with_numbers_for_names_stays_a_list(content):
    for name in ("1.5", "1,2.wav"):
        Path(name).touch()
    assert read(content)[2] in ("1.5", "1,2.wav")
