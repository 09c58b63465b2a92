import base64
import io
import os
import re
from collections import defaultdict
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
import torch
from matplotlib.image import imread

import timbre_torch as tt
from tests.helpers import note
from tests.tiers import quick_for
from timbre_torch.cli import report as command
from timbre_torch.cli.main import main
from timbre_torch.cli.reports.excerpts import short_paths


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.texts, self.attributes, self.tag = defaultdict(list), defaultdict(list), None
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tag = tag
        self.attributes[tag].append(dict(attributes))

    def handle_data(self, data):
        if data.strip():
            self.texts[self.tag].append(data.strip())

    def embedded(self, tag):
        sources = (one["src"].partition(";base64,")[2] for one in self.attributes[tag])
        return [io.BytesIO(base64.b64decode(source)) for source in sources]

    def values(self):
        return dict(zip(self.texts["code"], self.texts["td"][::2], strict=True))


@pytest.fixture
def report(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("note.wav", note(0.5, 44100), 44100)

    def run(*arguments):
        return main(["report", *map(str, arguments)]), capsys.readouterr().err

    return run


def test_a_page_holds_the_sound_its_picture_and_the_values_of_extract(report):
    assert report("note.wav", "-o", "new/out.html") == (0, "wrote 1 sound to new/out.html\n")
    page = Page("new/out.html")
    played, rate = soundfile.read(*page.embedded("audio"))
    np.testing.assert_array_equal(played, soundfile.read("note.wav")[0])
    assert (rate, imread(*page.embedded("img")).shape[:2]) == (44100, (1000, 1200))
    addresses = [a.get("src") or a.get("href") for tag in page.attributes.values() for a in tag]
    assert all(address.startswith("data:") for address in filter(None, addresses))

    shown = page.values()
    row = tt.extract("note.wav", features=list(shown), progress=False).table.to_pylist()[0]
    assert shown["toolbox.harmonic.f0.median"] == "220 Hz"
    for name, value in shown.items():
        assert float(value.split()[0]) == pytest.approx(row[name], rel=6e-3)


@pytest.mark.parametrize("suffix", quick_for(["png"], ["html", "png"]))
@pytest.mark.slow
def test_names_stay_text(report, suffix):
    name, broken = "<img src=x onerror=alert(1)> & $\\nope$ é.wav", "<script>.wav"
    Path("note.wav").rename(name)
    Path(broken).write_text("no sound")
    status, messages = report(name, broken, "-o", f"out.{suffix}")
    assert (status, messages.splitlines()[-1]) == (3, f"wrote 1 sound to out.{suffix}; 1 failed")
    if suffix == "html":
        page = Page("out.html")
        assert page.texts["h2"] == [name, "Left out"]
        assert page.texts["li"][0].startswith(f"{broken}: ")
        assert (len(page.attributes["img"]), page.attributes["script"]) == (1, [])


@pytest.mark.slow
def test_a_name_that_is_not_utf8_is_escaped(report):
    try:
        Path("note.wav").rename(os.fsdecode(b"caf\xe9.wav"))
    except OSError:
        pytest.skip("this file system takes only UTF-8 names")
    assert report(".", "-o", "out.html")[0] == 0
    assert Page("out.html").texts["h2"] == ["caf\\xe9.wav"]


@pytest.mark.slow
def test_a_picture_stacks_the_sounds_of_a_folder(report, folder):
    assert report(folder, "-o", "out.PNG")[0] == 0
    assert imread("out.PNG", "png").shape[:2] == (3 * 1090, 1200)


@pytest.mark.slow
def test_a_pdf_has_a_page_a_sound_with_truetype_fonts_and_maps_as_images(report):
    soundfile.write("$\\nope$.wav", note(0.3, 44100), 44100)
    assert report(".", "-o", "out.pdf") == (0, "wrote 2 sounds to out.pdf\n")
    pdf = Path("out.pdf").read_bytes()
    assert re.findall(rb"/MediaBox \[ 0 0 (\d+)", pdf) == [b"504"] * 2
    assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)
    assert pdf.count(b"/Subtype /Image") >= 2 * 5
    assert len(pdf) < 2 * 500_000


@pytest.mark.slow
def test_an_svg_keeps_its_text_and_has_a_short_title(report):
    Path("a/b").mkdir(parents=True)
    Path("note.wav").rename("a/b/<&> $\\nope$\x01.wav")
    assert report("a", "-o", "out.svg") == (0, "wrote 1 sound to out.svg\n")
    svg = ElementTree.parse("out.svg")
    texts = {one.text for one in svg.iterfind(".//{*}text")}
    assert {"<&> $\\nope$\\x01.wav (0.500 s)", "Loudness (sone)", "Roughness (asper)"} <= texts
    assert "220 Hz" in texts
    assert len(svg.findall(".//{*}image")) >= 5
    assert Path("out.svg").stat().st_size < 800_000


def test_titles_drop_only_the_folders_that_all_sounds_share():
    for paths, expected in [
        (["/data/oboe/c4.wav"], ["c4.wav"]),
        (["/data/oboe/c4.wav", "/data/oboes/c4.wav"], ["oboe/c4.wav", "oboes/c4.wav"]),
        (["/data/c4.wav", "c4.wav"], ["/data/c4.wav", "c4.wav"]),
    ]:
        assert list(map(Path, short_paths(paths).values())) == list(map(Path, expected))


@pytest.mark.slow
def test_a_page_keeps_the_whole_path_below_a_short_title(report):
    path = Path("note.wav").absolute()
    assert report(path, "-o", "out.html", "--sets", "cqt")[0] == 0
    page = Page("out.html")
    assert (page.texts["h2"], page.texts["p"]) == (["note.wav"], [f"{path}: 0.500 s"])


@pytest.mark.slow
def test_silence_noise_and_overloads_are_shown_as_they_are(report):
    soundfile.write("cancels.wav", torch.randn(4000, 1) * torch.tensor([0.1, -0.1]), 8000, "FLOAT")
    soundfile.write("loud.wav", 3 * torch.randn(22050), 44100, "FLOAT")
    status, messages = report("cancels.wav", "loud.wav", "-o", "out.html")
    page = Page("out.html")
    assert (status, page.texts["p"]) == (0, ["0.500 s of silence", "0.500 s"])
    assert messages.count("cancels.wav: its channels cancel") == 1
    assert page.texts["td"].count("no clear pitch") == 6
    played = soundfile.read(page.embedded("audio")[1])[0]
    assert np.corrcoef(played, soundfile.read("loud.wav")[0])[0, 1] > 0.9999


@pytest.mark.slow
def test_a_long_sound_is_cut_with_a_notice(report, monkeypatch):
    monkeypatch.setattr(command, "_USUAL", 0.2)
    assert "note.wav is shown up to 0.2 s" in report("note.wav", "-o", "a.html")[1]
    assert "warning" not in report("note.wav", "-o", "b.html", "--start", 0.1, "--end", 0.4)[1]
    page = Page("b.html")
    assert page.texts["p"] == ["0.300 s, from 0.1 s to 0.4 s of the file"]
    expected = soundfile.read("note.wav", start=4410, stop=17640)[0]
    np.testing.assert_array_equal(soundfile.read(*page.embedded("audio"))[0], expected)


@pytest.mark.slow
def test_a_file_is_replaced_only_if_asked_and_only_by_a_report(report):
    Path("out.html").write_text("mine")
    status, messages = report("note.wav", "-o", "out.html")
    assert (status, "--overwrite" in messages) == (1, True)
    status, messages = report("missing.wav", "-o", "out.html", "--overwrite")
    assert (status, "no such file" in messages) == (1, True)
    assert Path("out.html").read_text() == "mine"
    assert report("note.wav", "-o", "out.html", "--overwrite")[0] == 0
    assert Page("out.html").texts["h2"] == ["note.wav"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["-o", "out.jpg"], 2, "must end in .html, .png, .pdf or .svg"),
        (["-o", "out.png", "--start", "-1"], 2, "--start must be"),
        (["-o", "out.png", "--start", "2", "--end", "1"], 2, "--end must lie after"),
        (["-o", "out.png", "--end", "nan"], 2, "--end must lie after"),
        (["-o", "out.png", "--start", "9"], 1, "ends at 0.5 s, before the start"),
        (["many", "-o", "out.png"], 2, "at most 12 sounds, got 13"),
        (["many", "-o", "out.pdf"], 2, "at most 12 sounds, got 13"),
    ],
)
def test_bad_options_are_named(report, arguments, status, message):
    Path("many").mkdir()
    for number in range(12):
        Path(f"many/{number}.wav").touch()
    found, messages = report("note.wav", *arguments)
    assert found == status
    assert message in messages
    assert not list(Path().glob("*out.*"))
