"""The mode in `extract`, on the command line and in scikit-learn."""

import json
import pickle

import pyarrow.parquet as pq
import pytest
import torch

import timbre_torch as tt
from tests.corpus.helpers import command
from tests.helpers import assert_same_features

NAMES = ["cqt.coefficient_2.mean", "toolbox.envelope.attack", "toolbox.envelope.rms.max"]
RATE = 16000
FLAGS = ["--features", ",".join(NAMES), "--sample-rate", str(RATE)]


def test_every_way_gives_the_layer_s_rows(folder, tmp_path):
    layer, output = tt.TimbreFeatures(RATE, features=NAMES, robust=True), tmp_path / "out.parquet"
    assert command("extract", folder, "-o", output, "--robust", *FLAGS) == 0
    table = pq.read_table(output)
    paths = table["path"].to_pylist()
    expected = torch.stack([layer(tt.load(path, sample_rate=RATE)[0]) for path in paths])
    vectorizer = tt.studies.TimbreVectorizer(RATE, features=NAMES, robust=True)
    for rows in (table.select(layer.names).to_pandas().to_numpy(), vectorizer.transform(paths)):
        assert_same_features(torch.tensor(rows), expected, 1e-4, layer.names)
    (record,) = map(json.loads, (v for k, v in table.schema.metadata.items() if b"timbre" in k))
    assert record["settings"]["robust"] is True


def test_shards_of_the_two_modes_do_not_merge(folder, tmp_path, capsys):
    output = tmp_path / "out.parquet"
    command("extract", folder, "-o", output, "--shard", "0/2", *FLAGS)
    command("extract", folder, "-o", output, "--shard", "1/2", "--robust", *FLAGS)
    assert command("merge", *tmp_path.glob("out*.parquet"), "-o", tmp_path / "all.parquet") == 1
    assert "robust" in capsys.readouterr().err.splitlines()[-1]


def test_a_bad_value_is_named(folder):
    with pytest.raises(ValueError, match="robust must be True or False"):
        tt.extract(folder, robust="yes")


def test_a_saved_layer_keeps_the_mode():
    layer, sound = tt.TimbreFeatures(RATE, features=NAMES, robust=True), torch.randn(2000)
    assert torch.equal(pickle.loads(pickle.dumps(layer))(sound), layer(sound))
