"""The manual: its examples run among the files that they name, and its links lead somewhere."""

import re

import pytest
import soundfile

from scripts.write_reference import PAGES
from tests.conftest import ROOT
from tests.helpers import note, tone

MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = {
    page.name: blocks
    for page in MANUAL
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


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(EXAMPLES.keys() - {"README.md", "roughness.md"}))
def test_the_examples_run(run, page):
    assert "tt" in run(page)


def test_the_readme_prints_what_it_says(run):
    readings = run("README.md")["out"].effective_roughness
    assert "{:.2f}, {:.2f} and {:.2f} asper".format(*readings.tolist()) in EXAMPLES["README.md"][-1]


@pytest.mark.usefixtures("run")
@pytest.mark.parametrize("use", range(3))
def test_each_use_in_the_readme_stands_alone_within_ten_lines(use):
    example = EXAMPLES["README.md"][use]
    assert len(example.splitlines()) <= 10
    exec(example, {})


@pytest.mark.slow
def test_the_roughness_examples_do_what_they_say(run):
    names = run("roughness.md")
    assert names["full_scale_db"] == pytest.approx(114, abs=0.01)
    assert names["second"] > 1300


@pytest.mark.parametrize("page", sorted(PAGES))
def test_a_page_that_comes_from_the_code_is_current(page):
    is_current = (ROOT / "docs" / page).read_text("utf-8") == PAGES[page]()
    assert is_current, "run `make reference`"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [*MANUAL, *sorted(ROOT.glob("notebooks/*.ipynb"))], ids=lambda page: page.name
)
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    readme = MANUAL[0].read_text("utf-8")
    assert [page.name for page in MANUAL[1:] if f"(docs/{page.name})" not in readme] == []
