"""Extraction with a user's options, and with a user's layer."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
import torch

import timbre_torch as tt
from tests.corpus.containers import as_bytes
from tests.corpus.helpers import (
    CHEAP_FLAGS,
    as_int16,
    assert_rows_are,
    assert_same_table,
    command,
    features_of,
)
from tests.corpus.loopback import TORCHRUN, start_cluster, worker_processes
from tests.corpus.test_engines import RANK
from tests.helpers import assert_near, assert_same_features, note
from tests.saving.test_layer_files import spectrogram, trained
from timbre_torch.cli.options import gather_options
from timbre_torch.corpus.storage.tables import read_record, read_table

WITH_LAYER = ["extract", "sounds", "-o", "t.parquet", "--layer", "layer.pt"]


@torch.no_grad()
def alone(function, table, rate=8000):
    return [function(tt.load(path, sample_rate=rate)[0]) for path in table["path"].to_pylist()]


def over_time(frames):
    return torch.stack([frames.mean(-1), frames.std(-1, correction=0)], -1).flatten()


def frames_of(table, row=0):
    with np.load(table["frames"][row].as_py(), allow_pickle=False) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("metadata").item()), arrays


def test_options_reach_the_analysers_and_the_record(corpus):
    options = {"cqt": {"refine": True, "filter_scale": 0.5}, "toolbox": {"conventions": "matlab"}}
    names = ["toolbox.stft_power.centroid.median", "cqt.coefficient_2.mean"]
    flags = ["--features", ",".join(names), "--sample-rate", 8000, "--options"]
    flags += ["cqt.refine=true,cqt.filter-scale=.5", "--options", "toolbox.conventions=matlab"]
    assert command("extract", corpus, "-o", "t.csv", *flags) == 0
    assert read_record(Path("t.csv"))["settings"]["options"] == options
    table = read_table(Path("t.csv"))
    own, usual = (tt.TimbreFeatures(8000, features=names, options=x) for x in (options, None))
    assert_same_features(features_of(table), torch.stack(alone(own, table)), 1e-4, names)
    assert (features_of(table) / torch.stack(alone(usual, table)) - 1).abs().amax(0).min() > 1e-3


def test_the_values_of_options():
    given = ["a.b=[1,2], a.c=None", "d.e=x,y"]
    assert gather_options(given, ["d.f=-3", "sounds"]) == (
        {"a": {"b": [1, 2], "c": None}, "d": {"e": "x,y", "f": -3}},
        ["sounds"],
    )


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--options conventions=matlab", 2, "write --options like toolbox.conventions=matlab"),
        ("--options tolbox.conventions=matlab", 2, "did you mean 'toolbox'"),
        ("--sets cqt --options toolbox.conventions=matlab", 2, "toolbox gives no column here"),
        ("--sets cqt --options cqt.refined=true", 2, "did you mean 'refine'"),
        ("--sets cqt --options cqt.hop=slow", 2, "hop must be a number"),
        ("--layer CQT", 1, "cannot read the layer CQT: No such file"),
        ("--layer sounds/0000.wav", 2, "not a file that save_layer wrote"),
        ("--layer layer.pt --sets cqt", 2, "a layer has its own sets"),
        ("--layer layer.pt --sample-rate 16000", 2, "a layer has its own sample_rate"),
        ("--layer layer.pt --robust", 2, "robust cannot change this CQT"),
        ("--layer layer.pt --features cqt.*", 2, "nothing matches"),
    ],
)
def test_mistakes_are_named(corpus, capsys, flags, status, message):
    tt.save_layer(tt.CQT(8000), "layer.pt")
    assert command("extract", corpus, "-o", "t.csv", *flags.split()) == status
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "build",
    [
        tt.FeatureScaler,
        lambda: tt.HilbertEnvelope(8000),
        lambda: tt.ModulationFilter(8000, iterations=0),
        lambda: tt.TimbreDistance(8000),
    ],
)
def test_a_layer_that_gives_no_row_is_refused(corpus, build):
    with pytest.raises(ValueError, match="layer must take a waveform and give features or frames"):
        tt.extract(corpus, layer=build())


def test_a_front_end_gives_its_statistics_and_its_frames(corpus):
    layer = spectrogram(frame_rate=50)
    table = tt.extract(corpus, layer=layer, frames="f").table
    assert list(layer.parameters())  # the user's own goes on learning
    assert table.column_names[4:7] == [
        "layer.channel_1.mean",
        "layer.channel_1.std",
        "layer.channel_2.mean",
    ]
    for row, expected in enumerate(alone(layer, table)):
        about, arrays = frames_of(table, row)
        assert_near(features_of(table)[row], over_time(expected), 1e-4)
        assert_near(arrays["layer.output"], expected, 1e-4)
    assert about["axes"] == {"layer.output": ["layer.frequency", "layer.time"]}
    assert_near(arrays["layer.frequency"], layer.center_frequencies, 1e-6)
    assert arrays["layer.time"][:2].tolist() == [0, 0.02]
    used = about["settings"]["layer"]
    assert (used["class"], used["options"]["frame_rate"]) == ("AuditorySpectrogram", 50)


def test_a_front_end_with_planes(corpus):
    layer = trained(tt.Cochleagram(8000, compression="pcen", modulation_rates=[80], trainable=True))
    table = tt.extract(corpus, layer=layer, frames="f").table
    for row, expected in enumerate(alone(layer, table)):
        about, arrays = frames_of(table, row)
        assert_near(features_of(table)[row], over_time(expected), 1e-4)
        assert_near(arrays["layer.output"], expected, 1e-4)
    assert about["axes"] == {"layer.output": ["layer.plane", "layer.frequency", "layer.time"]}
    depth = table["layer.plane_2.channel_9.mean"][-1].as_py()
    assert depth == pytest.approx(expected[1, 8].mean().item(), abs=1e-4)


def test_outputs_with_names_and_without_frames(corpus):
    named = tt.FrameFeatures(8000, features=["cqt.coefficient_[23]"])
    table = tt.extract(corpus, layer=named, frames="f", features="*_3.std").table
    assert table.column_names[4:] == ["layer.cqt.coefficient_3.std"]
    assert_near(
        features_of(table)[:, 0], torch.stack([over_time(x)[3] for x in alone(named, table)]), 1e-4
    )
    assert tuple(frames_of(table)[1]["layer.name"]) == named.names

    layer = tt.HarmonicPartials(8000)
    table = tt.extract(corpus / "0003.wav", layer=layer, frames="f", features="*.[fs][0t]*").table
    (expected,) = alone(layer, table)
    assert table["layer.f0.mean"][0].as_py() == pytest.approx(expected.f0.mean().item(), rel=1e-4)
    assert table["layer.stiffness"][0].as_py() == pytest.approx(expected.stiffness.item(), abs=1e-7)


@pytest.mark.parametrize("robust", [False, True])
def test_a_trained_analyser_gives_its_summary(corpus, robust):
    analyser = trained(tt.CQTSEC(8000, trainable=True))
    features = trained(tt.TimbreFeatures(8000, sets=["cqt"], robust=robust, trainable=True))
    for options in ({"layer": analyser, "robust": robust}, {"layer": features}):
        table = tt.extract(corpus, "t.csv", **options).table
        assert tuple(table.column_names[3:]) == features.names
        assert_same_features(
            features_of(table), torch.stack(alone(features, table)), 1e-4, features.names
        )
        assert read_record(Path("t.csv"))["settings"].get("robust", False) is robust


def test_a_float64_layer_computes_in_float64(corpus):
    layer = tt.CQT(8000).double()
    table = tt.extract(corpus, layer=layer).table
    expected = torch.stack(alone(lambda sound: over_time(layer(sound.double()).abs()), table))
    torch.testing.assert_close(features_of(table), expected.float(), rtol=3e-7, atol=0)


def test_other_weights_are_refused_by_a_resumed_run_an_update_and_a_merge(corpus, spy, capsys):
    layer, other = spectrogram(), spectrogram()
    other.envelope.exponent.change.data += 1e-6

    def refused(*arguments):
        tt.save_layer(other, "layer.pt")
        assert command(*arguments) == 1
        assert "(layer.weights " in capsys.readouterr().err

    tt.save_layer(layer, "layer.pt")
    assert command(*WITH_LAYER, "--shard", "1/2") == 0
    spy.interrupt_after(2)
    assert command(*WITH_LAYER) == 130
    refused(*WITH_LAYER)
    tt.extract(corpus, "t.parquet", layer=layer.freeze())  # the same weights, by another way
    assert len(spy.files) == 4
    refused(*WITH_LAYER, "--update")
    assert command(*WITH_LAYER, "--shard", "2/2") == 0
    refused("merge", "-o", "t.parquet")


def test_the_chosen_track_is_analysed_and_labelled(corpus):
    sounds = [
        np.pad(note(0.4, 8000, pitch), (lead, 800)) for pitch, lead in [(220, 800), (550, 4000)]
    ]
    tracks = [as_int16(sound)[:, None] for sound in sounds]
    Path("two.mka").write_bytes(as_bytes("matroska", "pcm_s16le", 8000, *tracks))
    assert command("extract", "two.mka", "-o", "t.csv", *CHEAP_FLAGS, "--track", 2) == 0
    assert_rows_are(read_table(Path("t.csv")), [tracks[1][:, 0] / 32768])
    assert read_record(Path("t.csv"))["settings"]["track"] == 2
    assert command("notes", "two.mka", "--track", 2) == 0
    assert float(Path("two.txt").read_text().split()[0]) == pytest.approx(0.5, abs=0.03)


def test_other_options_or_another_track_are_refused_by_a_resumed_run(corpus, spy, capsys):
    arguments = ["extract", corpus, "-o", "t.csv", *CHEAP_FLAGS]
    spy.interrupt_after(1)
    assert command(*arguments, "--options", "cqt.hop=0.02", "--track", 1) == 130
    assert command(*arguments, "--options", "cqt.hop=0.03") == 1
    assert "track 1 against not set; options.cqt.hop 0.02 against 0.03" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("features", "curves"),
    [
        (
            ["toolbox.stft_power.centroid.*", "cqt.coefficient_2.std"],
            "cqt.coefficients toolbox.stft_power.centroid",
        ),
        (["auditory.effective_roughness", "tract.tonality"], "auditory.roughness tract.tone"),
        (["auditory.spectral_centroid"], "auditory.envelope auditory.roughness"),
    ],
)
def test_frames_are_those_behind_the_chosen_features(corpus, features, curves):
    files = sorted(corpus.iterdir())[:5]  # two batches
    table = tt.extract(files, features=features, sample_rate=8000, frames="f").table
    for row in (0, 4):
        assert sorted(frames_of(table, row)[0]["axes"]) == curves.split()


@pytest.mark.slow
def test_a_layer_and_options_under_torchrun_and_dask(corpus, environment):
    tt.save_layer(spectrogram(), "layer.pt")
    expected = tt.extract(corpus, layer="layer.pt").table
    Path("rank.py").write_text(RANK)
    subprocess.run([*TORCHRUN, "rank.py", *WITH_LAYER], env=environment, check=True, timeout=600)
    assert_same_table(read_table(Path("t.parquet")), expected)
    options = {"sets": ["cqt"], "sample_rate": 8000, "options": {"cqt": {"refine": True}}}
    with start_cluster() as cluster, worker_processes(cluster, 1, environment):
        address = cluster.scheduler_address
        assert_same_table(tt.extract(corpus, layer="layer.pt", scheduler=address).table, expected)
        table = tt.extract(corpus, scheduler=address, **options).table
    assert_same_table(table, tt.extract(corpus, **options).table)
