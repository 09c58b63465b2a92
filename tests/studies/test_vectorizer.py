import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import timbre_torch as tt
from tests.helpers import assert_same_features, note
from tests.studies.conftest import RATE
from timbre_torch.studies import TimbreVectorizer


def test_rows_are_each_sounds_own_features_in_order():
    durations = np.random.default_rng(0).uniform(0.02, 0.3, 70)  # more than one pool
    sounds = [note(seconds, RATE, 100 + 10 * at) for at, seconds in enumerate(durations)]
    features = tt.TimbreFeatures(RATE, sets=["cqt"])
    alone = torch.stack([features(sound) for sound in sounds])
    rows = TimbreVectorizer(RATE, sets=["cqt"]).transform(sounds)
    assert_same_features(rows, alone, 1e-3, features.names)


@pytest.mark.parametrize(
    "form",
    [
        list,
        lambda paths: np.array(list(map(str, paths))),
        lambda paths: pd.Series(list(map(str, paths)), index=[5, 3]),
        lambda paths: pd.DataFrame({"path": paths}),
        lambda paths: np.array(paths)[:, None],
        lambda paths: np.array([[str(path)] for path in paths]),
        lambda paths: pa.chunked_array([[str(path)] for path in paths]),
        lambda paths: pa.table({"audio": [path.read_bytes() for path in paths]}),
        lambda paths: pa.array([tt.load(path)[0].numpy() for path in paths]),
        lambda paths: [tt.load(paths[0])[0][None], tt.load(paths[1])[0][:, None].numpy()],
        lambda paths: np.stack([tt.load(path)[0].double().numpy() for path in paths]),
        lambda paths: [paths[0], tt.load(paths[1])[0].requires_grad_()],
    ],
)
def test_paths_and_waveforms_give_the_rows_of_extract(band, form):
    paths = sorted(band.glob("*/60.wav"))
    vectorizer = TimbreVectorizer(RATE, sets=["cqt"]).set_output(transform="pandas")
    found = vectorizer.fit_transform(form(paths))
    table = tt.extract(paths, sets=["cqt"], sample_rate=RATE, progress=False).table.to_pandas()
    np.testing.assert_allclose(found, table[found.columns], atol=1e-5)


def test_a_pipeline_can_be_tuned_saved_and_used(band):
    paths = sorted(band.glob("*/*.wav"))
    labels = [path.parent.name for path in paths]
    pipeline = make_pipeline(TimbreVectorizer(RATE), StandardScaler(), LogisticRegression())
    grid = {"timbrevectorizer__features": [["cqt.*.mean"], ["auditory.temporal_*"]]}
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(paths[::2], labels[::2])
    assert pickle.loads(pickle.dumps(search)).predict(paths[1::2]).tolist() == labels[1::2]


@pytest.mark.parametrize(
    ("sounds", "error", "message"),
    [
        ("a.wav", TypeError, "got the one path"),
        (["missing.wav"], tt.AudioFileError, r"missing\.wav"),
        (np.zeros(100), ValueError, "put a single waveform in a list"),
        ([np.zeros((2, 100))], ValueError, "mix channels first"),
        ([np.zeros(9), np.zeros(9, np.int16)], TypeError, "sound 1 is torch.int16"),
        (np.zeros((2, 9), np.int16), TypeError, "scale integer samples"),
        (pa.array([None], pa.string()), TypeError, "sound 0 is missing"),
        ([np.full(9, np.nan)], ValueError, "sound 0 holds samples that are NaN"),
        (pd.DataFrame({"path": ["a"], "label": ["b"]}), ValueError, "one column"),
    ],
)
def test_bad_input_is_named(sounds, error, message):
    with pytest.raises(error, match=message):
        TimbreVectorizer(RATE, sets=["cqt"]).transform(sounds)


def test_fit_checks_the_options():
    with pytest.raises(ValueError, match="did you mean 'tract'"):
        TimbreVectorizer(RATE, sets=["tracts"]).fit()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:X holds integers", "ignore:Skipping check check_array_api")
def test_it_passes_the_checks_of_scikit_learn():
    vectorizer = TimbreVectorizer(8000, features=["cqt.*.mean"])
    results = estimator_checks.check_estimator(vectorizer)
    assert sum(result["status"] == "passed" for result in results) >= 35
    # The tag that frees the length of a waveform also turns these off, though they apply.
    for name in ("complex_data", "dtype_object", "estimators_nan_inf", "fit1d", "fit2d_predict1d"):
        getattr(estimator_checks, f"check_{name}")("TimbreVectorizer", vectorizer)
