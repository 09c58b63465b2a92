"""Each notebook runs, and its results bear out its prose."""

import base64
import io
import re

import nbformat
import pytest
import soundfile

from scripts.notebook_pictures import DOCS, picture_of
from scripts.run_notebooks import FOLDER, NAMES, run

NEED_NO_DATA = ["gradients", "psychoacoustics", "tour"]
# Each runs as a last cell, among the notebook's own variables.
CLAIMS = {
    "tour": """
assert abs(top - 70) <= 5
assert abs(model(sound).roughness.argmax() / model.frame_rate - 1.25) < 0.25
""",
    "auditory": """
assert roughness[0] > roughness[1] and roughness[2] > roughness[3]
share = whole["% of our notes"]
assert len(five) == 235
assert share["Bayesian network"] >= 96 and share["k-NN"] >= 94
assert abs(share["naive Bayes"] - share["Bayesian network"]) < 1
assert (ours.loc[ALL] > ours.loc[["spectrum", "onset", "offset"]]).all(axis=None)
assert len(found) == 4943 and found["error"].iloc[0] <= 0.051 and found["p"].iloc[0] < 0.05
assert all("auditory.spectral_centroid" in names for names in found["descriptors"].head(5))
assert round(20 * theirs["error"].item()) == 6
""",
    "toolbox": """
medians, ranges = centroids.filter(like="median"), centroids.filter(like="iqr")
assert (medians.max() < 1.01 * medians.min()).all() and (ranges.diff().iloc[1] > 500).all()
assert result.groups == 6
assert agreement.loc["representation", "min"] > agreement.loc["statistic", "max"]
assert 11 in set(result.indices.query("peaks >= 2")["groups"])
""",
    "cqt": """
all_low, all_high, odd_low, odd_high = torch.tensor(ratios)
assert 20 * max(all_low.dist(all_high), odd_low.dist(odd_high)) < all_low.dist(odd_low)
assert round(16 * separation.loc["CQT-SEC", ("distinct", "instrument")]) == 14
assert (separation.loc["CQT-SEC", "auc"] > separation.loc["MFCC", "auc"] + 0.04).all()
""",
    "tract": """
assert fractions.argmax(-1).tolist() == [1, 0, 2]
assert (separation["energy"] > separation["area"] + 0.15).all()
assert abs(result.correlations["r"].iloc[0] + 0.63) < 0.02
assert len(RATINGS) == 9 and strengths.iloc[-1][1].idxmax() == "tract.pulsality"
""",
    "mps": """
assert len(stimuli) == 5 * 97
filtered = scores.xs("filtered", axis=1, level=1)[list(experience)]
assert filtered.idxmax().nunique() == 2 and (filtered.loc["tuba"] < 5).all()
""",
    "front_end": """
assert accuracy(training) > 0.9 and accuracy(test) > 0.55
assert (learned["centers"].value != centers).any() and difference < 1e-3
""",
    "psychoacoustics": """
assert (cents - just).abs().max() < 15
assert abs(tt.Sharpness(RATE).stationary(duller) / target[name] - 1) < 0.011
assert abs(loudness(duller).sone.max() / loudness(noise).sone.max() - 1) < 0.001
""",
    "gradients": """
assert abs(toolbox.summary(brighter.waveform, names=[centroid]) / target[centroid] - 1) < 0.01
assert found.error < 0.05 and twin.error <= 0.05 and abs(twin.correlation) < 0.5
assert moved["Noticed most"] > 100 * moved["Noticed least"]
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NEED_NO_DATA)
def test_a_synthetic_example_needs_no_data(name, tmp_path):
    run(name, CLAIMS[name], TIMBRE_TORCH_DATA=str(tmp_path), OMP_NUM_THREADS="1")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(NAMES) - set(NEED_NO_DATA)))
def test_a_study_finds_what_it_says(name, shared):
    run(name, CLAIMS[name], TIMBRE_TORCH_DATA=str(shared.absolute()), OMP_NUM_THREADS="1")


def stored_cells(name, kind):
    cells = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4).cells
    return [cell for cell in cells if cell.cell_type == kind]


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_outputs_are_whole_and_name_no_local_folder(name):
    code = stored_cells(name, "code")
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    for output in (output for cell in code for output in cell.outputs):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        text = output.get("text") or output.data["text/plain"]
        assert not re.search(r"(^|\s)/\w+/", text)


@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_stores_short_sounds_to_play(name):
    outputs = (output for cell in stored_cells(name, "code") for output in cell.outputs)
    html = "".join(output.get("data", {}).get("text/html", "") for output in outputs)
    players = re.findall(r'src="data:audio/wav;base64,(.*?)"', html)
    assert players
    assert sum(map(len, players)) < 250_000
    for player in players:
        samples, _ = soundfile.read(io.BytesIO(base64.b64decode(player)))
        assert samples.std() > 0.01


@pytest.mark.parametrize("name", NAMES)
def test_the_gallery_shows_a_notebook_under_its_one_title(name):
    text = "\n".join(cell.source for cell in stored_cells(name, "markdown"))
    (title,) = re.findall(r"^# (.*)", text, re.MULTILINE)
    gallery = (DOCS / "gallery.md").read_text("utf-8")
    assert f"[{title}](../notebooks/{name}.ipynb)" in gallery
    assert f"](gallery/{name}.png)](../notebooks/{name}.ipynb)" in gallery
    assert (DOCS / "gallery" / f"{name}.png").exists()


def test_the_readme_shows_the_picture_of_the_tour():
    is_current = (DOCS / "overview.png").read_bytes() == picture_of("tour")
    assert is_current, "run `python -m scripts.notebook_pictures`"
