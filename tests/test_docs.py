"""The manual: its examples run among the files that they name, and its links lead somewhere."""

import re

import pytest

import timbre_torch as tt
from scripts import list_features
from tests.conftest import ROOT
from tests.example_files import write_example_files
from tests.example_runner import blocks, run_line, run_page

README = ROOT / "README.md"
MANUAL = [README, *sorted(ROOT.glob("docs/*.md"))]
RUNNABLE, DATA = {"python", "sh"}, {"text", "json"}
WITH_EXAMPLES = [page for page in MANUAL if RUNNABLE & {language for language, _ in blocks(page)}]
USES = [text for language, text in blocks(README) if language == "python"]


def by_name(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*", text)]


@pytest.fixture
def among_files(tmp_path, monkeypatch):
    write_example_files(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.usefixtures("among_files")
@by_name([page for page in WITH_EXAMPLES if page.stem not in ("roughness", "tutorial")])
def test_the_examples_run(page):
    assert ("tt" in run_page(page)) == ("import timbre_torch as tt" in page.read_text("utf-8"))


@pytest.mark.slow
@pytest.mark.usefixtures("among_files")
def test_the_roughness_examples_do_what_they_say():
    names = run_page(ROOT / "docs" / "roughness.md")
    assert names["full_scale_db"] == pytest.approx(114, abs=0.01)
    assert names["second"] > 1300


@pytest.mark.slow
@pytest.mark.usefixtures("among_files")
def test_the_tutorial_prints_what_it_shows(capsys):
    page = ROOT / "docs" / "tutorial.md"
    run_page(page)
    shown = numbers("".join(text for language, text in blocks(page) if language == "text"))
    printed = numbers(capsys.readouterr().out)
    assert printed[: len(shown)] == pytest.approx(shown, rel=0.002, abs=0.011)


@pytest.mark.usefixtures("among_files")
@pytest.mark.parametrize(
    "line", ["timbre-torch extract missing.wav -o t.csv", "timbre-torch features --no", "sox a b"]
)
def test_a_command_that_fails_or_is_not_run_is_seen(line):
    with pytest.raises(AssertionError, match=line):
        run_line(line)


def test_no_block_hides_from_the_tests():
    assert {language for page in MANUAL for language, _ in blocks(page)} == RUNNABLE | DATA


@pytest.mark.usefixtures("among_files")
@pytest.mark.parametrize("use", range(3))
def test_each_use_in_the_readme_stands_alone_within_ten_lines(use):
    assert len(USES[use].splitlines()) <= 10
    exec(USES[use], {})


def test_the_readme_prints_what_it_says():
    exec(USES[-1], names := {})
    readings = names["out"].effective_roughness
    assert "{:.2f}, {:.2f} and {:.2f} asper".format(*readings.tolist()) in USES[-1]


def test_the_list_of_features_is_current():
    is_current = list_features.PAGE.read_text("utf-8") == list_features.features_page()
    assert is_current, "run `make features`"


def test_the_reference_lists_each_public_name_once():
    modules = {"plot", "studies", "synthesis", "toolbox"}
    public = [name for name in tt.__all__ if name not in modules]
    public += [f"{module}.{name}" for module in modules for name in getattr(tt, module).__all__]
    listed = []
    for page in ROOT.glob("docs/reference/*.rst"):
        prefix = f"{page.stem}." if page.stem in modules else ""
        names = re.findall(r"^   (\w+)$", page.read_text("utf-8"), re.MULTILINE)
        listed += [prefix + name for name in names]
    assert sorted(listed) == sorted(public)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@by_name([*MANUAL, *sorted(ROOT.glob("notebooks/*.ipynb"))])
def test_links_lead_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    readme = README.read_text("utf-8")
    assert [page.name for page in MANUAL[1:] if f"(docs/{page.name})" not in readme] == []
