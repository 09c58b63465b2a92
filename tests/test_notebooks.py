"""Each notebook runs, and its results bear out its prose."""

import re

import nbformat
import pytest

from scripts.run_notebooks import FOLDER, NAMES, run

# Each runs as a last cell, among the notebook's own variables.
CLAIMS = {
    "tour": """
assert abs(top - 70) <= 5
assert abs(model(sound).roughness.argmax() / model.frame_rate - 1.25) < 0.25
""",
    "auditory": """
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
assert result.groups == 6
assert agreement.loc["representation", "min"] > agreement.loc["statistic", "max"]
assert 11 in set(result.indices.query("peaks >= 2")["groups"])
""",
    "cqt": """
assert round(16 * separation.loc["CQT-SEC", ("distinct", "instrument")]) == 14
assert (separation.loc["CQT-SEC", "auc"] > separation.loc["MFCC", "auc"] + 0.04).all()
""",
    "tract": """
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
def test_the_tour_needs_no_data(tmp_path):
    run("tour", CLAIMS["tour"], TIMBRE_TORCH_DATA=str(tmp_path), OMP_NUM_THREADS="1")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(NAMES) - {"tour"}))
def test_a_study_finds_what_it_says(name, shared):
    run(name, CLAIMS[name], TIMBRE_TORCH_DATA=str(shared.absolute()), OMP_NUM_THREADS="1")


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_outputs_are_whole_and_name_no_local_folder(name):
    cells = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    for output in (output for cell in code for output in cell.outputs):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        text = output.get("text") or output.data["text/plain"]
        assert not re.search(r"(^|\s)/\w+/", text)
