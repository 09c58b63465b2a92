import csv
import os
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform
from scipy.stats import spearmanr

import timbre_torch as tt
from tests.helpers import tone
from timbre_torch.cli.main import main
from timbre_torch.cli.spaces import command, figure, geometry, listing, measuring, space
from timbre_torch.cli.spaces.page import render
from timbre_torch.corpus.problems import WHOLE

CENTROID, ATTACK = "auditory.spectral_centroid", "toolbox.envelope.log_attack_time"
QUICK = ("--features", f"{CENTROID},{ATTACK}")
AWKWARD = ["<img src=x onerror=alert(1)>", "$\\frac$ & co", "=1+1", '_"</script>']


def write_tones(folder, frequencies=(300, 900, 2700), ramps=(0.01,)):
    folder.mkdir()
    for frequency in frequencies:
        for ramp in ramps:
            sound = 0.3 * tone(frequency, 0.3, ramp=ramp)
            soundfile.write(folder / f"{frequency}_{ramp}.wav", sound, 44100)


def write_awkward(folder):
    """Four tones of 0.2 to 0.5 s, whose names and labels look like code."""
    folder.mkdir()
    with (folder / "index.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["path", "label"])
        for index, text in enumerate(AWKWARD):
            name = re.sub(r"[/\\]", "", text) + ".wav"
            sound = 0.3 * tone(300 * 2**index, 0.2 + 0.1 * index, ramp=0.01)
            soundfile.write(folder / name, sound, 44100)
            table.writerow([name, text])


def table_of(path="space.csv"):
    with Path(path).open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    axes = [name for name in rows[0] if name.startswith("axis_")]
    return rows, np.array([[float(row[name]) for name in axes] for row in rows])


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tones(tmp_path / "tones")

    def run(*arguments):
        return main(["space", "-o", "space.html", *map(str, arguments)]), *capsys.readouterr()

    return run


@pytest.mark.slow
def test_greys_space_has_a_spectral_axis_and_a_temporal_one(run, shared):
    grey = shared / "data/dissimilarity/Grey1977"
    status, out, _ = run(grey, "--ratings", grey / "dissimilarity.csv")
    assert status == 0
    best = re.findall(r"^Axis \d.*?: [\w -]+ [\d.]+ \((\w+)\)", out, re.M)
    assert best[0] == "spectral"
    assert "temporal" in best[1:]
    # However the map is turned, both kinds fit it better than chance.
    assert re.search(r"In any direction: .*\(spectral\).*\(temporal\).*; chance reaches", out)
    assert "Pitch" not in out.partition("Spearman")[0]

    rows, points = table_of()
    assert abs(spearmanr(points[:, 0], [float(row[CENTROID]) for row in rows])[0]) > 0.8
    ratings = np.loadtxt(
        grey / "dissimilarity.csv", delimiter=",", skiprows=1, usecols=range(1, 17)
    )
    assert np.corrcoef(pdist(points), squareform(ratings))[0, 1] > 0.9
    batch, lengths = tt.collate([tt.load(row["path"], sample_rate=44100)[0] for row in rows])
    distances = tt.TimbreDistance(44100, preset="general").pairwise(batch, lengths_a=lengths)
    expected = spearmanr(distances.numpy()[np.triu_indices(16, 1)], squareform(ratings))[0]
    assert f"{expected:.2f}  Timbre distance" in out


@pytest.mark.slow
def test_bad_files_are_left_out_and_the_rest_lie_at_their_distances(run):
    Path("tones/broken.wav").write_text("no sound")
    soundfile.write("tones/silent.wav", np.zeros(4000), 44100)
    status, _, err = run("tones", *QUICK)
    assert status == 3
    for text in (err, Path("space.html").read_text("utf-8")):
        assert "broken.wav: " in text
        assert "silent.wav: it is silent" in text
    assert Path("space.pdf").read_bytes().startswith(b"%PDF")
    rows, points = table_of()
    assert list(rows[0]) == [
        "path",
        "label",
        "axis_1",
        "axis_2",
        CENTROID,
        ATTACK,
        "format_version",
    ]
    assert {row["format_version"] for row in rows} == {"1"}
    # Three points fit a plane exactly.
    sounds = torch.stack([tt.load(row["path"])[0] for row in rows])
    expected = tt.TimbreDistance(44100, preset="general").pairwise(sounds)
    np.testing.assert_allclose(squareform(pdist(points)), expected, atol=0.01)


@pytest.mark.slow
def test_planted_ratings_are_recovered_though_a_rated_file_is_broken(run):
    write_tones(Path("grid"), (300, 600, 1200, 2400), (0.01, 0.04, 0.12))
    names = [f"{f}_{ramp}" for f in (300, 600, 1200, 2400) for ramp in (0.01, 0.04, 0.12)]
    planted = np.array([(2.0 * x, y) for x in range(4) for y in range(3)]) / 1e6
    matrix = squareform(pdist(planted))
    lines = [",".join([name, *map(str, matrix[at, :at])]) for at, name in enumerate(names)]
    Path("ratings.csv").write_text("\n".join(lines))
    Path("grid/600_0.04.wav").write_text("no sound")
    status, out, _ = run("grid", "--ratings", "ratings.csv", "--dimensions", 2, *QUICK)
    assert status == 3
    assert re.search(r"Axis 1 .*: Spectral centroid 0.9", out)
    assert re.search(r"Axis 2 .*: Attack time 0.9", out)
    rows, points = table_of()
    kept = [names.index(Path(row["path"]).stem) for row in rows]
    assert len(kept) == 11
    np.testing.assert_allclose(pdist(points), pdist(planted[kept]), rtol=0.01)

    assert run("grid", "--by", "features", "--overwrite", "--dimensions", 2, *QUICK)[0] == 3
    rows, points = table_of()
    values = torch.tensor([[float(row[name]) for name in (CENTROID, ATTACK)] for row in rows])
    scaled = tt.FeatureScaler().fit(values)(values)
    np.testing.assert_allclose(pdist(points), pdist(scaled), atol=0.05)


@pytest.mark.slow
def test_names_and_labels_stay_text_in_the_figure_and_the_table(run):
    write_awkward(Path("odd"))
    assert run("odd", "--figure", "a.svg", "--figure", "a.png", *QUICK)[0] == 0
    texts = {one.text for one in ElementTree.parse("a.svg").iterfind(".//{*}text")}
    assert {*AWKWARD[1:], "$frac$ & co"} <= texts
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert [row["label"] for row in table_of()[0]] == [*AWKWARD[:2], "'=1+1", AWKWARD[3]]


@pytest.mark.parametrize("name", ["space.html", "space.csv", "space.pdf"])
def test_nothing_is_overwritten_unasked(run, name):
    Path(name).write_text("mine")
    status, _, err = run("tones")
    assert (status, Path(name).read_text()) == (1, "mine")
    assert "--overwrite" in err
    assert [path.name for path in Path().glob("space.*")] == [name]


@pytest.mark.parametrize("option", ["--ratings", "--manifest"])
def test_an_input_is_never_overwritten(run, option):
    ratings = "300_0.01\n900_0.01,1\n2700_0.01,2,3"
    text = ratings if option == "--ratings" else "\n".join(map(str, Path("tones").iterdir()))
    Path("space.csv").write_text(text)
    status, _, err = run(*["tones"] * (option == "--ratings"), option, "space.csv", "--overwrite")
    assert (status, Path("space.csv").read_text()) == (1, text)
    assert "is an input" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "space.png"], "must end in .html"),
        (["--figure", "space.jpg"], "must end in .pdf"),
        (["--coordinates", "space.xlsx"], "must end in .csv"),
        (["--label", "family"], "no column 'family'"),
        (["--by", "features"], "from 10 to 2000 sounds, got 3"),
        (["--channels", "each"], "one point"),
        (["--features", "brightest"], "brightest"),
    ],
)
def test_a_bad_option_is_refused(run, arguments, message):
    status, _, err = run("tones", *arguments)
    assert status == 2
    assert message in err


def test_too_many_sounds_are_refused_before_any_is_read(run):
    for index in range(command.MOST_SOUNDS - 2):
        Path(f"tones/empty{index}.wav").touch()
    status, _, err = run("tones")
    assert status == 2
    assert "to 2000 sounds, got 2001" in err
    assert "failed" not in err


def test_sounds_that_are_all_alike_are_refused(run):
    write_tones(Path("same"), [300])
    for name in "ab":
        shutil.copy("same/300_0.01.wav", f"same/{name}.wav")
    status, _, err = run("same", *QUICK)
    assert status == 2
    assert "all alike" in err


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setattr(command, "find_spec", lambda name: name != "sklearn")
    status, _, err = run("tones")
    assert status == 1
    assert "timbre-torch[studies]" in err


def test_many_points_are_placed_at_their_distances():
    pairs = pdist(np.random.default_rng(0).normal(size=(150, 3)) * [3, 2, 1])
    np.testing.assert_allclose(pdist(space._place(pairs, 3)), pairs, atol=1e-3)


def test_the_chance_level_is_that_of_the_tables_and_rises_with_the_descriptors():
    generator = np.random.default_rng(0)
    axis, many = generator.normal(size=(30, 1)), generator.normal(size=(30, 100))
    assert space._chance(many[:, :1], axis) == pytest.approx(0.361, abs=0.04)
    assert space._chance(many, axis) == pytest.approx(0.597, abs=0.04)  # at p = 0.05 / 100


def test_the_branches_are_scipys():
    tree = hierarchy.linkage(np.random.default_rng(0).normal(size=(20, 2)), "average")
    order, joins = geometry.branches(tree)
    drawn = hierarchy.dendrogram(tree, no_plot=True)
    assert order == drawn["leaves"]
    expected = np.stack([(np.array(drawn["icoord"]) - 5) / 10, drawn["dcoord"]], axis=-1)
    np.testing.assert_allclose(joins, expected[expected[:, 1, 1].argsort()])


def crowded_space(seed, count=30, spread=0.3, dimensions=2):
    """Long names in three clusters, of which two sounds coincide."""
    generator = np.random.default_rng(seed)
    points = generator.normal(size=(3, dimensions))[np.arange(count) % 3]
    points += spread * generator.normal(size=points.shape)
    points[1] = points[0]
    stems = generator.choice(["trombone_C4_mf", "saxophone_As3", "MARIMBA_WOOD", "viola"], count)
    titles = ["Temporal centroid", "Pitch", "toolbox.erb_gammatone.centroid.median", "Flutter"]
    return space.Space(
        sounds=[listing.Sound("", WHOLE, f"{at}{stem}.wav", "") for at, stem in enumerate(stems)],
        measured=[measuring.Measured(None, None, b"", measuring._LOSSLESS)] * count,
        label_title=None,
        descriptors=[measuring.Descriptor(title, title, "", "") for title in titles],
        by="distance",
        points=points,
        stress=0.0,
        tree=hierarchy.linkage(points),
        correlations=generator.uniform(-0.55, 0.55, (len(titles), dimensions)),
        chance=np.zeros(dimensions + 1),
        agreement=None,
    )


def gaps(first, second):
    """Between each pair of boxes (box, corner, axis); negative where they overlap."""
    return np.maximum(first[:, None, 0] - second[:, 1], second[:, 0] - first[:, None, 1]).max(-1)


def assert_legible(texts, dots, frame):
    assert (gaps(texts, texts)[np.triu_indices(len(texts), 1)] > 0).all()
    assert (gaps(texts, dots) > 0).all()
    assert ((texts >= frame[0]) & (texts <= frame[1])).all()


@pytest.mark.parametrize(
    ("seed", "count", "spread", "dimensions"), [(0, 12, 0.3, 3), (1, 30, 0.5, 2), (2, 30, 0.05, 2)]
)
def test_names_stay_clear_and_lead_to_their_own_dots(seed, count, spread, dimensions):
    found = crowded_space(seed, count, spread, dimensions)
    drawn = figure._draw(found, geometry.maps(found))
    FigureCanvasAgg(drawn)
    drawn.set_dpi(figure.PRINT_DPI)
    drawn.draw_without_rendering()
    for ax in drawn.axes[:-1]:
        texts = np.array([one.get_window_extent() for one in ax.texts if one.get_text()])
        assert len(texts) >= count + 2
        scatter, lines = ax.collections
        centres = ax.transData.transform(scatter.get_offsets())
        diameter = scatter.get_sizes()[0] ** 0.5 * drawn.dpi / 72
        dots = centres[:, None] + diameter * np.array([[-0.5], [0.5]])
        assert_legible(texts, dots, ax.bbox.get_points())

        leaders = np.array([lines.get_transform().transform(one) for one in lines.get_segments()])
        starts_at = np.linalg.norm(centres[:, None] - leaders[:, 0], axis=-1) < 1
        is_led = (starts_at & (gaps(texts[:count], leaders[:, [1, 1]]) < diameter / 2)).any(1)
        to_dots = gaps(texts[:count], dots)
        is_beside = (to_dots < diameter) == np.eye(count, dtype=bool)
        assert (is_led | is_beside.all(1)).all()


def test_a_map_without_names_or_arrows_is_drawn():
    found = crowded_space(0, geometry.MOST_NAMED + 1)._replace(correlations=np.zeros((4, 2)))
    assert not figure._draw(found, geometry.maps(found)).axes[0].texts


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        stop = pytest.fail if os.environ.get("TIMBRE_TORCH_REQUIRE_DATA") else pytest.skip
        stop("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    flags = (
        "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=flags.split())


@pytest.fixture(scope="module", params=["flac", "mpeg"])
def address(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    write_awkward(folder / "odd")
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "mpeg":
            patch.setattr(measuring, "_MOST_LOSSLESS", 3)
        assert main(["space", str(folder / "odd"), "-o", str(folder / "space.html"), *QUICK]) == 0
    assert f"data:audio/{request.param}" in (folder / "space.html").read_text("utf-8")
    return (folder / "space.html").as_uri()


@pytest.fixture
def page(browser, address):
    page, faults = browser.new_page(offline=True, viewport={"width": 360, "height": 700}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda one: one.url.startswith(("data:", address)) or faults.append(one.url))
    page.goto(address)
    yield page
    page.close()
    assert faults == []


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1200])
def test_names_stay_clear_on_the_page(browser, width):
    def boxes(selector):
        corners = "one => (box => [[box.left, box.top], [box.right, box.bottom]])"
        script = f"all => all.map({corners}(one.getBoundingClientRect()))"
        return np.array(page.locator(selector).evaluate_all(script))

    found = crowded_space(1)
    with browser.new_page(offline=True, viewport={"width": width, "height": 700}) as page:
        page.set_content(render(found, geometry.maps(found), []))
        assert_legible(boxes(".map span"), boxes(".map .mark"), boxes(".map")[0])
        assert page.locator(".leader").count() == len(geometry.maps(found)[0].leaders) > 0


def seconds_played(page, button):
    """Waits for the button's sound to end."""
    page.get_by_text(f"Played {button.get_attribute('aria-label')}").wait_for()
    return page.locator("audio").evaluate("audio => audio.ended && audio.played.end(0)")


@pytest.mark.slow
def test_pointing_names_a_sound_and_a_click_plays_it(page):
    assert page.locator("img").count() == 0
    assert set(page.locator(".legend li").all_text_contents()) == {"label", *AWKWARD}
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    for group, index in ((".map", 0), (".map", 3), (".tree", 2)):
        button = page.locator(group).first.get_by_role("button", name=f"({AWKWARD[index]})")
        button.hover()
        assert page.locator("#tip").inner_text().endswith(f".wav ({AWKWARD[index]})")
        button.click()
        assert seconds_played(page, button) == pytest.approx(0.2 + 0.1 * index, abs=0.04)


@pytest.mark.slow
def test_the_keyboard_names_and_plays_a_sound(page):
    for key in ("Tab", "ArrowRight"):
        page.keyboard.press(key)
    second = page.locator(".map").first.locator("button").nth(1)
    assert page.locator("#tip").inner_text() == second.get_attribute("aria-label")
    page.keyboard.press("Enter")
    duration = 0.2 + 0.1 * int(second.get_attribute("data-sound"))
    assert seconds_played(page, second) == pytest.approx(duration, abs=0.04)
    page.keyboard.press("Tab")
    assert page.locator(".map").nth(1).locator(":focus").count() == 1
