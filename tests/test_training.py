from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.data import DataLoader

import timbre_torch as tt
from examples import fine_tune
from tests.contract.layers import every_learner
from tests.helpers import assert_near, note, tone


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield


@pytest.mark.parametrize("leading", [(), (2,), (2, 3)])
def test_collate_keeps_every_sample_and_pads_with_zeros(leading):
    sounds = [torch.randn(*leading, length) for length in torch.randint(1, 50, (6,))]
    batch, lengths = tt.collate(sounds)
    assert batch.shape == (6, *leading, max(lengths))
    for sound, row, length in zip(sounds, batch, lengths, strict=True):
        assert torch.equal(row[..., :length], sound)
        assert not row[..., length:].any()


def test_a_loader_of_stereo_notes_feeds_a_layer():
    data = [(note(0.1 * n, 8000).expand(2, -1), n, f"note {n}") for n in (1, 3, 2)]
    [(batch, lengths, labels, names)] = DataLoader(data, batch_size=3, collate_fn=tt.collate)
    assert (labels.tolist(), list(names)) == ([1, 3, 2], ["note 1", "note 3", "note 2"])
    layer = tt.AuditorySpectrogram(8000)
    assert_near(layer(batch, lengths)[0, ..., :10], layer(data[0][0]), 1e-4)


def test_collate_takes_dicts_arrays_and_tuples_of_one():
    backwards = np.arange(3.0)[::-1]
    batch = tt.collate([{"waveform": backwards, "y": 1}, {"y": 0, "waveform": np.ones(1)}])
    assert {key: value.tolist() for key, value in batch.items()} == {
        "waveform": [[2, 1, 0], [1, 0, 0]],
        "lengths": [3, 1],
        "y": [1, 0],
    }
    assert [x.tolist() for x in tt.collate([(torch.ones(2),)])] == [[[1, 1]], [2]]


def test_collate_takes_the_name_of_the_waveform():
    batch = tt.collate([{"x": torch.ones(n), "waveform": "sine"} for n in (1, 2)], key="x")
    assert (batch["x"].tolist(), batch["waveform"]) == ([[1, 0], [1, 1]], ["sine", "sine"])
    with pytest.raises(ValueError, match="key='x' is for dicts"):
        tt.collate([torch.ones(1)], key="x")


def as_decoder(samples):
    stereo = torch.tensor([samples, samples]) * torch.tensor([[0.5], [1.5]])
    return SimpleNamespace(get_all_samples=lambda: SimpleNamespace(data=stereo, sample_rate=8000))


@pytest.mark.parametrize(
    "as_audio",
    [
        lambda samples: {"path": None, "array": np.array(samples), "sampling_rate": 8000},
        lambda samples: {"array": samples, "sampling_rate": 8000},
        lambda samples: {"array": torch.tensor(samples), "sampling_rate": torch.tensor(8000)},
        as_decoder,
    ],
)
def test_collate_takes_the_items_of_hugging_face_datasets(as_audio):
    rows = [([0.5, -0.25], 3, None), ([1.0], 4, "loud")]
    batch = tt.collate([{"audio": as_audio(x), "label": y, "note": z} for x, y, z in rows])
    assert batch.pop("note") == [None, "loud"]
    assert batch["audio"].dtype == torch.float32
    assert {key: value.tolist() for key, value in batch.items()} == {
        "audio": [[0.5, -0.25], [1, 0]],
        "lengths": [2, 1],
        "label": [3, 4],
    }


@pytest.mark.parametrize(
    ("items", "error", "message"),
    [
        ([], ValueError, "at least one item"),
        ([torch.ones(2, 5), torch.ones(5)], ValueError, r"item 1 has shape \(5,\)"),
        ([torch.ones(5), torch.ones(0)], ValueError, "item 1 .* no empty dimension"),
        ([torch.ones(5), np.ones(5, np.int16)], TypeError, "item 1 .* scale integer samples"),
        ([("a.wav", 1)], TypeError, "item 0 must be a tensor or a NumPy array, got str"),
        ([(torch.ones(5), 1), torch.ones(5)], ValueError, "item 1 is a lone waveform"),
        ([{"audio": torch.ones(5)}], ValueError, "must have the key 'waveform'"),
        ([{"audio": {"bytes": b"", "path": "a.wav"}}], TypeError, "item 0 is not decoded"),
        ([{"audio": {"array": [1, 2]}}], TypeError, "scale integer samples"),
        (
            [{"audio": {"array": [0.0], "sampling_rate": rate}} for rate in (8000, 16000)],
            ValueError,
            "sample rates from 8000 to 16000",
        ),
    ],
)
def test_collate_names_the_bad_item(items, error, message):
    with pytest.raises(error, match=message):
        tt.collate(items)


def shaken(layer, size):
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter.add_(size * torch.randn_like(parameter))
    return layer


@every_learner
def test_every_parameter_can_be_read_and_stays_within_its_bounds(case):
    assert tt.learned_quantities(case.build()) == {}
    layer = case.build(trainable=True)
    before = tt.learned_quantities(layer)
    after = tt.learned_quantities(shaken(layer, 0.3))
    assert sum(q.value.numel() for q in after.values()) == sum(map(torch.numel, layer.parameters()))
    for name, (value, initial, low, high, unit) in after.items():
        assert torch.equal(before[name].value, initial), name
        assert not torch.equal(value, initial), name
        assert ((low <= value) & (value <= high)).all(), name
        assert unit != "1" or not name.endswith(("centers", "widths", "durations", "cutoff")), name


def test_the_hertz_read_are_where_the_filters_peak():
    model = nn.Sequential(shaken(tt.ERBletFilterbank(8000, trainable=True), 0.05), nn.Linear(3, 3))
    learned = tt.learned_quantities(model)
    assert {name: q.unit for name, q in learned.items()} == {"0.centers": "Hz", "0.widths": "Hz"}
    gains = model[0].frequency_response(torch.arange(4000.0)).detach()[5:40].double()
    assert torch.allclose(gains.argmax(1).double(), learned["0.centers"].value[5:40], atol=0.51)
    assert torch.allclose(gains.sum(1), learned["0.widths"].value[5:40], rtol=1e-3)


def test_the_seconds_read_are_how_long_the_windows_last():
    layer = shaken(tt.CQT(8000, hop=0.001, min_frequency=100, trainable=True), 0.1)
    durations = tt.learned_quantities(layer)["durations"]
    response = layer((torch.arange(8000) == 4000).float()).detach().abs()[:12].double()
    # A Hann window's area is half its length.
    measured = 2 * 0.001 * response.sum(-1) / response.amax(-1)
    assert durations.unit == "s"
    assert torch.allclose(measured, durations.value[:12], rtol=0.01)


def test_bubbles_are_read_as_scales_and_rates():
    layer = shaken(tt.ModulationPowerSpectrum(8000, trainable=True), 0.3)
    learned = tt.learned_quantities(layer)
    assert [q.unit for q in learned.values()] == ["cycles/kHz", "Hz", "cycles/kHz", "Hz"]
    for name, used in layer.bank()._asdict().items():
        assert_near(learned[f"bank.{name}"].value, used, 1e-5)


def test_only_a_module_can_be_read():
    with pytest.raises(TypeError, match=r"must be a torch\.nn\.Module, got OrderedDict"):
        tt.learned_quantities(tt.CQT(8000, trainable=True).state_dict())


@pytest.mark.parametrize("trainable", [False, True])
@pytest.mark.parametrize(
    "front_end", [tt.AuditorySpectrogram, partial(tt.Cochleagram, n_channels=65)]
)
def test_the_examples_classifier_ignores_padding(front_end, trainable):
    model = fine_tune.Classifier(front_end(fine_tune.RATE, trainable=trainable)).eval()
    sounds = [note(0.23, fine_tune.RATE), note(0.5, fine_tune.RATE, 500)]
    assert_near(model(*tt.collate(sounds))[:1], model(*tt.collate(sounds[:1])), 1e-4)


@pytest.mark.slow
def test_the_example_learns_and_moves_its_filters():
    def notes(*pitches):
        sounds = [(note(0.2, fine_tune.RATE, f), tone(f, 0.15, fine_tune.RATE)) for f in pitches]
        return [(sound, label) for pair in sounds for label, sound in enumerate(pair)]

    model = fine_tune.Classifier(tt.AuditorySpectrogram(fine_tune.RATE, trainable=True))
    # An epoch is one step here, and the batch norm's running statistics need about 50 to settle.
    fine_tune.train(model, notes(200, 300, 450), epochs=60)
    assert fine_tune.accuracy(model, notes(250, 400)) == 1
    for name, quantity in tt.learned_quantities(model).items():
        assert (quantity.value / quantity.initial - 1).abs().max() > 1e-3, name


@pytest.mark.slow
def test_the_example_tests_every_instrument_on_another_source(notes):
    training, test = fine_tune.read_notes()
    assert (len(training), len(test)) == (356, 192)
    assert {label for _, label in training} == {label for _, label in test} == set(range(10))
