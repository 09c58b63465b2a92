"""The forms in which a study takes its sounds."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import timbre_torch as tt
from tests.tiers import slow
from timbre_torch.studies import list_sounds, place_textures

TRACT = list(tt.TimbreFeatures(16000, sets=["tract"]).names)


@pytest.fixture(scope="module")
def extraction(band):
    return tt.extract(band, sets=["tract"], progress=False)


def test_a_folder_is_labelled_by_its_subfolders(band):
    assert list_sounds(band)["folder"].value_counts().to_dict() == {"bright": 6, "hollow": 6}


def test_a_folder_with_an_index_stands_for_it(band, tmp_path):
    shutil.copytree(band, tmp_path, dirs_exist_ok=True)
    (tmp_path / "index.csv").write_text(
        "path,midi,code,gap\nbright/60.wav,60,007,\nhollow/55.wav,55,12,0.5\n"
    )
    table = list_sounds(tmp_path)
    assert table["path"].tolist() == [str(tmp_path / n) for n in ("bright/60.wav", "hollow/55.wav")]
    assert (table["midi"].tolist(), table["code"].tolist()) == ([60, 55], ["007", "12"])
    np.testing.assert_array_equal(table["gap"], [np.nan, 0.5])


@pytest.mark.parametrize(
    "form",
    ["folder", slow("files"), "extraction", "arrow", "frame", slow("parquet"), "csv", "resaved"],
)
@pytest.mark.slow
def test_every_form_gives_the_same_features(band, extraction, tmp_path, form):
    frame = extraction.table.to_pandas()
    sounds = {
        "folder": band,
        "files": sorted(band.glob("*/*.wav")),
        "extraction": extraction,
        "arrow": extraction.table,
        "frame": frame.set_axis(range(100, 112)),
        "resaved": tmp_path / "resaved.parquet",
    }.get(form, tmp_path / f"features.{form}")
    if form == "resaved":
        frame.to_parquet(sounds)
    elif form in ("parquet", "csv"):
        tt.extract(band, sets=["tract"], output=sounds, progress=False)
    np.testing.assert_allclose(place_textures(sounds).sounds[TRACT], frame[TRACT], atol=1e-4)


def test_the_callers_table_is_not_changed(band):
    table = list_sounds(band)
    before = table.copy()
    place_textures(table, ["a", "b"] * 6)
    pd.testing.assert_frame_equal(table, before)


def test_an_unreadable_file_is_left_out_and_the_labels_stay_aligned(band, extraction, tmp_path):
    (broken := tmp_path / "broken.wav").write_text("no sound")
    paths = [broken, *sorted(band.glob("*/*.wav"))]
    with pytest.warns(UserWarning, match="1 sound left out:\n.*broken.wav"):
        found = place_textures(paths, ["bright"] * 7 + ["hollow"] * 6).sounds
    assert found["label"].tolist() == found["folder"].tolist()
    np.testing.assert_allclose(found[TRACT], extraction.table.to_pandas()[TRACT], atol=1e-4)


@pytest.mark.parametrize(
    ("change", "labels", "message"),
    [
        (lambda t: t, "foldr", "did you mean 'folder'"),
        (lambda t: t, ["a", "b"], "one label for each of the 12"),
        (lambda t: t[:6], "folder", "every sound has the folder 'bright'"),
        (lambda t: t[:8], "folder", r"at least 3 sounds.*'hollow': 2"),
        (lambda t: t[:0], "folder", "no rows"),
        (lambda t: t.assign(kind=["a"] * 11 + [None]), "kind", "missing for .*67.wav"),
        (lambda t: t.assign(**{TRACT[0]: np.nan}), "folder", "pulsality is not finite for"),
        (lambda t: t.drop(columns=["path", TRACT[1]]), "folder", "with the set 'tract'"),
    ],
)
def test_a_bad_table_is_named(extraction, change, labels, message):
    with pytest.raises(ValueError, match=message):
        place_textures(change(list_sounds(extraction)), labels)


def test_what_is_no_sounds_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="no such file or folder"):
        list_sounds(tmp_path / "missing")
    with pytest.raises(FileNotFoundError, match="holds no audio"):
        list_sounds(tmp_path)
    with pytest.raises(TypeError, match="got ndarray"):
        list_sounds(np.zeros((3, 100)))


@pytest.mark.slow
def test_without_the_extra_the_error_names_it():
    program = (
        "import sys; sys.modules['sklearn'] = sys.modules['pandas'] = None;"
        "import timbre_torch as tt; tt.studies.am_tone, tt.plot.cqt; tt.studies.WeightedKNN"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "WeightedKNN needs sklearn; install it with" in run.stderr
