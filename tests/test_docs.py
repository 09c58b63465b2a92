"""The Python examples of each page run, in order, among the files that they name."""

import re

import pytest
import soundfile

from tests.conftest import ROOT
from tests.helpers import note, tone

EXAMPLES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "recordings").mkdir()
    for name in ("note.wav", "recordings/note.wav"):
        soundfile.write(name, note(1, 44100), 44100)
    soundfile.write("calibrator.wav", 0.1 * 2**0.5 * tone(1000), 44100)

    def run_page(page):
        names = {}
        exec("\n".join(EXAMPLES[page]), names)
        return names

    return run_page


@pytest.mark.parametrize("page", sorted(EXAMPLES.keys() - {"README.md", "roughness.md"}))
def test_the_examples_run(run, page):
    assert "tt" in run(page)


def test_the_readme_prints_what_it_says(run):
    readings = run("README.md")["out"].effective_roughness
    assert "{:.2f}, {:.2f} and {:.2f} asper".format(*readings.tolist()) in EXAMPLES["README.md"][0]


def test_the_roughness_examples_do_what_they_say(run):
    names = run("roughness.md")
    assert names["full_scale_db"] == pytest.approx(114, abs=0.01)
    assert names["second"] > 1300
