"""The bubbles experiment, from the stimuli to the analysis."""

import io

import numpy as np
import pandas as pd
import pytest
import soundfile
import torch
import torchaudio
from sklearn.svm import LinearSVC

import timbre_torch as tt
from timbre_torch import studies

RATE = 8000
PITCHES = (56, 60, 66)
# As the first release wrote it. Add a sample for each new version, and change none.
INDEX_1 = """path,stimulus,scale,rate,note_1,note_2,note_3,format_version
1_bright.wav,bright,,,/a/55.wav,/a/60.wav,/a/67.wav,1
1_bright_scale0_rate0.wav,bright,0.0,0.0,/a/55.wav,/a/60.wav,/a/67.wav,1
2_hollow.wav,hollow,,,/b/55.wav,/b/60.wav,/b/67.wav,1
"""


@pytest.fixture(scope="module")
def written(band, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stimuli")
    return folder, studies.write_bubble_stimuli(band, folder, pitches=PITCHES, sample_rate=RATE)


def test_each_instrument_has_an_arpeggio_and_96_filtered_versions(written):
    folder, index = written
    assert sorted(map(str, folder.glob("*.wav"))) == sorted(index["path"])
    grid = studies.bubble_grid()
    for _, own in index.groupby("stimulus"):
        assert own["scale"].isna().tolist() == [True] + [False] * 96
        np.testing.assert_allclose(own[["scale", "rate"]][1:].T, [grid.scale, grid.rate], 1e-6)
    assert list(pd.read_csv(folder / "index.csv")) == list(pd.read_csv(io.StringIO(INDEX_1)))


def test_the_notes_are_retuned_to_the_pitches(written):
    arpeggio, rate = tt.load(written[0] / "2_hollow.wav")
    strongest = torch.fft.rfft(arpeggio.reshape(3, rate // 2), 8 * rate).abs().argmax(-1) / 8
    np.testing.assert_allclose(69 + 12 * torch.log2(strongest / 440), PITCHES, atol=0.05)


def test_all_files_are_equally_loud_and_none_clips(written):
    sounds = torch.stack([tt.load(path)[0] for path in written[1]["path"]])
    loudness = torchaudio.functional.loudness(sounds[:, None], RATE)
    assert loudness.max() - loudness.min() < 0.01
    assert sounds.abs().max() < 1


@pytest.mark.slow
def test_a_file_is_its_arpeggio_through_its_bubble(written):
    index, keep = written[1], tt.ModulationFilter(RATE)
    expected = keep(tt.load(index["path"][0])[0], mask=studies.bubble_grid())
    spectrograms = tt.STFTSpectrogram(RATE)
    candidates = torch.nn.functional.normalize(spectrograms(expected).flatten(1))
    for row in (1, 16, 41):
        heard = spectrograms(tt.load(index["path"][row])[0]).flatten()
        assert (candidates @ heard).argmax() == row - 1


def test_files_are_not_replaced_unasked(band, written):
    with pytest.raises(FileExistsError, match=r"index\.csv exists.*overwrite=True"):
        studies.write_bubble_stimuli(band, written[0])


@pytest.mark.slow
def test_a_far_retuning_warns(band, tmp_path):
    notes = studies.list_sounds(band).assign(midi=[55, 57, 60, 62, 64, 67] * 2)
    with pytest.warns(UserWarning, match=r"67\.wav is retuned by \+5 semitones"):
        studies.write_bubble_stimuli(notes, tmp_path, pitches=[72], sample_rate=8000)


def test_listeners_know_the_arpeggios_and_their_answers_can_be_analysed(band, written):
    heard = studies.simulate_listeners(written[0], band, features=["cqt.*.mean"], listeners=7)
    assert len(heard.trials) == 7 * 2 * 96
    assert (heard.training["response"] == heard.training["stimulus"]).all()
    analysis = studies.analyse_bubbles(heard.trials, training=heard.training)
    assert 0.5 < analysis.confusion.diagonal().mean() < 1


def test_listeners_do_not_learn_from_the_notes_that_they_hear(written):
    used = set(written[1].filter(like="note_").to_numpy().flat)
    with pytest.raises(ValueError, match=r"no notes of \['bright', 'hollow'\] to learn from"):
        studies.simulate_listeners(written[0], sorted(used))


def test_the_first_format_opens_and_a_later_one_is_refused(band, written, tmp_path):
    for name in pd.read_csv(io.StringIO(INDEX_1))["path"]:
        soundfile.write(tmp_path / name, *soundfile.read(written[0] / name))
    (tmp_path / "index.csv").write_text(INDEX_1)
    heard = studies.simulate_listeners(tmp_path, band, features=["cqt.*.mean"], listeners=1)
    assert (len(heard.trials), heard.training["response"].tolist()) == (1, ["bright", "hollow"])
    (tmp_path / "index.csv").write_text(INDEX_1.replace(",1\n", ",2\n"))
    with pytest.raises((ValueError, OSError), match="version 2"):
        studies.simulate_listeners(tmp_path, band)


def test_bad_arguments_are_named(band, written):
    with pytest.raises(TypeError, match="predict_proba"):
        studies.simulate_listeners(written[0], band, classifier=LinearSVC())
    with pytest.raises(ValueError, match="must come from write_bubble_stimuli"):
        studies.simulate_listeners(band, band)
