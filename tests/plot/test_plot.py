"""What is drawn lies where the axes say that it does."""

import inspect

import numpy as np
import pytest
import torch
from matplotlib import pyplot
from matplotlib.figure import Figure

import timbre_torch as tt
from tests.helpers import note, tone
from tests.tiers import slow
from timbre_torch import plot

RATE = 16000
OF_A_SOUND = {
    name: getattr(plot, name)
    for name in plot.__all__
    if {"waveform", "ax"} <= inspect.signature(getattr(plot, name)).parameters.keys()
} | {"descriptor": lambda *sound, **rest: plot.descriptor(*sound, "harmonic.f0", **rest)}
every_picture = pytest.mark.parametrize("draw", OF_A_SOUND.values(), ids=list(OF_A_SOUND))


def burst(frequency=1000, start=0.6):
    return torch.nn.functional.pad(tone(frequency, 0.3, RATE, ramp=0.15), (int(start * RATE), 4000))


def highest_cell(ax, sign=1):
    mesh = ax.collections[0]
    row, column = np.unravel_index((sign * mesh.get_array()).argmax(), mesh.get_array().shape)
    return mesh.get_coordinates()[row : row + 2, column : column + 2].mean((0, 1)).tolist()


@every_picture
@pytest.mark.parametrize(
    "sound",
    [note(0.3, RATE).requires_grad_(), np.zeros(800), slow(torch.ones(1, dtype=torch.float16))],
    ids=["note", "silence", "one sample"],
)
def test_it_draws_into_the_given_axes(draw, sound):
    figure = Figure((3, 2), dpi=40)
    ax = figure.subplots()
    assert draw(sound, RATE, ax=ax) is ax
    figure.draw_without_rendering()
    assert ax.has_data()
    assert ax.get_xlabel().endswith(("(s)", "(Hz)"))
    assert ax.get_ylabel()
    assert np.isfinite(ax.axis()).all()
    assert not pyplot.get_fignums()


@every_picture
def test_bad_sounds_are_named_and_open_no_figure(draw):
    with pytest.raises(ValueError, match=r"one sound \(time,\), got shape \(2, 100\)"):
        draw(torch.zeros(2, 100), RATE)
    with pytest.raises(TypeError, match="scale integer samples"):
        draw(np.zeros(100, np.int16), RATE)
    with pytest.raises(ValueError, match="NaN"):
        draw(torch.full([100], torch.nan), RATE)
    with pytest.raises(ValueError, match="sample_rate"):
        draw(torch.zeros(100), 44.1)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    "name", ["auditory_spectrogram", "spectrogram", "erb_spectrogram", "cqt", "cochleagram"]
)
@pytest.mark.parametrize(("frequency", "start"), [(1000, 0.6), (3000, 30)])
def test_a_burst_lies_at_its_time_and_frequency(name, frequency, start):
    ax = getattr(plot, name)(burst(frequency, start), RATE)
    time, hertz = highest_cell(ax)
    assert time == pytest.approx(start + 0.15, abs=0.03)
    assert hertz == pytest.approx(frequency, rel=0.04)
    assert ax.collections[0].get_array().shape[1] <= 2000


@pytest.mark.parametrize(
    ("draw", "layer"),
    [
        (plot.spectrogram, None),
        (plot.spectrogram, tt.STFTSpectrogram(RATE, power=True)),
        (plot.erb_spectrogram, tt.GammatoneSpectrogram(RATE, exponent=0.25)),
        (plot.cqt, None),
        (plot.cqt_coefficients, None),
        (plot.cochleagram, None),
    ],
)
def test_decibels_are_those_of_the_sound(draw, layer):
    sound = torch.cat([burst(start=0.2), 0.1 * burst(start=0.2)])
    halves = np.array_split(draw(sound, RATE, layer=layer).collections[0].get_array(), 2, axis=1)
    assert [half.max() for half in halves] == pytest.approx([0, -20], abs=0.5)


def test_the_deconvolution_lies_at_the_pitch_and_its_harmonics():
    sound = tone(220, 1, RATE, ramp=0.1) + 0.7 * tone(660, 1, RATE, ramp=0.1)
    pitch = plot.cqt_pitch(sound, RATE).collections[0]
    row = pitch.get_array()[:, 15].argmax()
    assert pitch.get_coordinates()[row, 0, 1] < 220 < pitch.get_coordinates()[row + 1, 0, 1]
    envelope = plot.cqt_envelope(sound, RATE).collections[0]
    row = 6 + envelope.get_array()[6:, 15].argmax()
    assert envelope.get_coordinates()[row : row + 2, 0, 1].mean() == pytest.approx(19 / 12)
    coefficients = plot.cqt_coefficients(sound, RATE).collections[0]
    row = 1 + coefficients.get_array()[1:, 15].argmax()
    assert coefficients.get_coordinates()[row : row + 2, 0, 1].mean() == 3


def test_pulses_are_red_and_tones_blue_as_in_the_paper():
    sound = burst()
    sound[4000] = 5
    ax = plot.tracts(sound, RATE)
    assert highest_cell(ax)[1] == pytest.approx(1000, rel=0.1)
    assert highest_cell(ax, -1)[0] == pytest.approx(0.25, abs=0.03)
    mesh = ax.collections[0]
    pulse, tonal = mesh.to_rgba(np.array([mesh.get_array().min(), mesh.get_array().max()]))
    assert (pulse[:3].argmax(), tonal[:3].argmax()) == (0, 2)


def test_a_logarithmic_spectrogram_holds_the_same_cells_but_for_0_hz():
    linear, log = (plot.spectrogram(burst(), RATE, frequency_axis=x) for x in ("linear", "log"))
    assert (linear.get_yscale(), log.get_yscale()) == ("linear", "log")
    assert highest_cell(log) == pytest.approx([0.75, 1000], rel=0.03)
    np.testing.assert_allclose(
        log.collections[0].get_array(), linear.collections[0].get_array()[1:]
    )
    with pytest.raises(ValueError, match="frequency_axis must be one of 'linear', 'log'"):
        plot.spectrogram(burst(), RATE, frequency_axis="mel")


def test_the_attack_is_marked_from_a_tenth_of_a_ramp_to_its_top():
    time = torch.arange(RATE) / RATE
    sound = tone(1000, 1, RATE) * ((time - 0.3) / 0.2).clamp(0, 1) * (1 - time).clamp(0, 0.5)
    (mark,) = plot.attack(sound, RATE).patches
    assert [mark.get_x(), mark.get_x() + mark.get_width()] == pytest.approx([0.32, 0.5], abs=0.015)
    assert not plot.attack(0 * sound, RATE).patches


@pytest.mark.parametrize("conventions", ["paper", "matlab"])
def test_the_marked_attack_is_the_descriptor(conventions):
    sound, layer = note(0.5, RATE), tt.TimbreToolbox(RATE, conventions=conventions)
    (mark,) = plot.attack(sound, RATE, layer=layer).patches
    expected = 10 ** layer.summary(sound, names=["envelope.log_attack_time"]).item()
    assert mark.get_width() == pytest.approx(expected, rel=1e-4)


def test_a_tremolo_lies_at_its_rate():
    ax = plot.modulation_spectrum(tone(1000, 2, RATE, rate=12), RATE)
    mesh = ax.collections[0]
    edges = mesh.get_coordinates()[0, :, 0]
    rates = (edges[1:] + edges[:-1]) / 2
    assert rates[rates > 5][mesh.get_array()[0, rates > 5].argmax()] == pytest.approx(12, abs=0.2)


def test_a_tremolo_lies_half_its_depth_below_the_peak():
    ax = plot.modulation_spectrum(tone(1000, 2, RATE, rate=4, depth=0.2, ramp=1), RATE)
    mesh = ax.collections[0]
    lower_edges = mesh.get_coordinates()[0, :-1, 0]
    assert mesh.get_array()[0, lower_edges > 3].max() == pytest.approx(-20, abs=0.5)


def test_curves_hold_the_layers_values():
    sound = note(0.5, RATE)
    model, toolbox = tt.AuditoryModel(RATE), tt.TimbreToolbox(RATE)
    out, times = model(sound), model.frame_times(len(sound))
    name = "harmonic.tristimulus_2"
    for ax, x, y in [
        (plot.roughness(sound, RATE), times, out.roughness),
        (plot.auditory_envelope(sound, RATE), times, out.envelope),
        (plot.auditory_spectrum(sound, RATE), model.center_frequencies, out.spectrum),
        (
            plot.energy_envelope(sound, RATE),
            toolbox.envelope.frame_times(len(sound)),
            toolbox.envelope(sound),
        ),
        (
            plot.descriptor(sound, RATE, f"toolbox.{name}"),
            toolbox.harmonic.frame_times(len(sound)),
            toolbox(sound)[name],
        ),
    ]:
        np.testing.assert_allclose(ax.lines[0].get_data(), [x, y], rtol=1e-5, atol=1e-7)
    assert plot.descriptor(sound, RATE, "stft_power.centroid").get_ylabel() == "Centroid (Hz)"


def test_partials_lie_at_the_harmonics():
    sound = tone(200, 0.5, RATE) + 0.1 * tone(600, 0.5, RATE)
    dots = plot.partials(sound, RATE).collections[0]
    times, hertz = dots.get_offsets().T
    middle = np.isclose(times, 0.25)
    np.testing.assert_allclose(hertz[middle], [200, 600], atol=1)
    np.testing.assert_allclose(dots.get_array()[middle], [0, -20], atol=0.2)


def test_a_long_waveform_keeps_a_single_sample():
    sound = torch.zeros(60 * RATE)
    sound[41 * RATE + 7] = -0.5
    times, samples = plot.waveform(sound, RATE).lines[0].get_data()
    assert (samples.min(), len(samples)) == (-0.5, 4000)
    assert times[samples.argmin()] == pytest.approx(41, abs=0.03)


def test_trained_centres_that_changed_places_are_drawn_in_order():
    layer = tt.ERBSpectrogram(RATE, trainable=True)
    torch.nn.init.normal_(layer.centers.change, std=1)
    assert (layer.center_frequencies.diff() < 0).any()
    ax = plot.erb_spectrogram(burst(), RATE, layer=layer)
    assert (np.diff(ax.collections[0].get_coordinates()[:, 0, 1]) > 0).all()
    assert highest_cell(ax)[1] == pytest.approx(1000, rel=0.1)


def test_a_wrong_layer_or_name_is_named():
    with pytest.raises(TypeError, match="layer must be a CQT, got CQTSEC"):
        plot.cqt(burst(), RATE, layer=tt.CQTSEC(RATE))
    with pytest.raises(ValueError, match="for 8000 Hz, not for 16000"):
        plot.cqt(burst(), RATE, layer=tt.CQT(8000))
    with pytest.raises(ValueError, match=r"did you mean 'stft_power\.centroid'"):
        plot.descriptor(burst(), RATE, "stft_power.centriod")
    with pytest.raises(TypeError, match="one matplotlib Axes, got ndarray"):
        plot.cqt(burst(), RATE, ax=Figure().subplots(2))


def test_the_overview_has_a_view_of_each_model_on_one_time_axis():
    views = plot.overview(burst(), RATE).axes
    assert len({ax.get_title() for ax in views}) == 6
    assert {ax.get_xlim() for ax in views[:5]} == {(0, 1.15)}


def test_the_detailed_overview_shows_clicks_and_curves_at_the_given_level():
    sound = burst()
    sound[4000] = 3
    views = plot.overview(sound, RATE, detailed=True, full_scale_db=70).axes
    shown = {ax.get_title(): ax for ax in views}
    assert (len(shown), len(shown["Waveform"].patches)) == (8, 1)
    assert shown["Spectrogram"].get_yscale() == "log"
    mesh = shown["Cochleagram"].collections[0]
    assert np.ma.median(mesh.norm(mesh.get_array())[:, 25]) > 0.3
    for title, curve in {
        "Roughness": tt.AuditoryModel(RATE, full_scale_db=70)(sound).roughness,
        "Loudness": tt.Loudness(RATE, full_scale_db=70)(sound).sone,
    }.items():
        np.testing.assert_allclose(shown[title].lines[0].get_ydata(), curve, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(
    ("sets", "count"), [(["mps"], 2), (["auditory"], 4), (["auditory", "psychoacoustic"], 8)]
)
def test_the_detailed_overview_shows_only_its_sets_and_nothing_twice(sets, count):
    views = plot.overview(note(0.2, RATE), RATE, sets=sets, detailed=True).axes
    assert len(views) == len({ax.get_title() for ax in views}) == count
    assert not views[0].patches


def test_a_sensitivity_map_lies_where_the_energy_is():
    found = tt.synthesis.sensitivity(lambda x: x.square().mean(), burst(), sample_rate=RATE)
    assert highest_cell(plot.sensitivity(found)) == pytest.approx([0.75, 1000], rel=0.03)


def test_a_texture_plane_names_every_class_as_it_is():
    sounds = {"kind": ["_a", r"$\b$", "_a"], "tract.pulsality": [1, 2, 3], "other": [4, 5, 6]}
    ax = plot.texture_plane(sounds, "kind", y="other")
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"$\b$", "_a"]
    assert ax.collections[1].get_offsets().tolist() == [[1, 4], [3, 6]]
    with pytest.raises(ValueError, match=r"no column 'tract\.tonality'"):
        plot.texture_plane(sounds, "kind")


@pytest.mark.parametrize("options", [{}, {"compression": "power", "modulation_rates": [100]}])
def test_the_front_end_is_drawn_on_its_own_channels(options):
    layer = tt.Cochleagram(RATE, **options)
    ax = plot.cochleagram(burst(), RATE, ax=Figure().subplots(), layer=layer)
    assert highest_cell(ax) == pytest.approx([0.75, 1000], rel=0.04)
