"""One sound through several models."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from timbre_torch.auditory.cochleagram import Cochleagram
from timbre_torch.auditory.model import AuditoryModel
from timbre_torch.core.checks import (
    check_audio_rate,
    check_choice,
    check_flag,
    check_full_scale,
    check_names,
)
from timbre_torch.features.summaries import DEFAULT_SETS
from timbre_torch.plot import auditory, constant_q, mps, psychoacoustics, toolbox, tract
from timbre_torch.plot.inputs import Sound, one_sound
from timbre_torch.psychoacoustics.fluctuation import FluctuationStrength
from timbre_torch.psychoacoustics.loudness.model import Loudness
from timbre_torch.psychoacoustics.sharpness import Sharpness

_WIDTH, _ROW_HEIGHT = 12, 2.5  # inches
_View = Callable[..., Axes]
_VIEWS: dict[str, tuple[_View, ...]] = {
    "auditory": (auditory.auditory_spectrogram,),
    "toolbox": (toolbox.spectrogram,),
    "cqt": (constant_q.cqt_coefficients,),
    "tract": (tract.tracts,),
    "mps": (mps.modulation_spectrum,),
    "psychoacoustic": (
        psychoacoustics.specific_loudness,
        psychoacoustics.loudness,
        psychoacoustics.sharpness,
        psychoacoustics.fluctuation_strength,
        psychoacoustics.dissonance,
    ),
}
# Lateral inhibition removes whatever has a flat spectrum, such as a click. A cochleagram keeps it.
_DETAILED_VIEWS: dict[str, tuple[_View, ...]] = _VIEWS | {
    "auditory": (tract.cochleagram,),
    "toolbox": (partial(toolbox.spectrogram, frequency_axis="log"),),
}
_AUDITORY_CURVES: tuple[_View, ...] = auditory.roughness, psychoacoustics.loudness
_NEED_THE_LEVEL: dict[_View, Callable[..., Any]] = {
    auditory.roughness: AuditoryModel,
    psychoacoustics.specific_loudness: Loudness,
    psychoacoustics.loudness: Loudness,
    psychoacoustics.sharpness: Sharpness,
    psychoacoustics.fluctuation_strength: FluctuationStrength,
}


def overview(
    waveform: Sound,
    sample_rate: float,
    *,
    figure: FigureBase | None = None,
    sets: Sequence[str] | None = None,
    full_scale_db: float | None = None,
    detailed: bool = False,
) -> Figure:
    """Draw the waveform and one panel from each of the five models.

    Args:
        waveform: One sound (time,), as a tensor or an array.
        sample_rate: In hertz.
        figure: The figure or subfigure to draw into; by default a new figure.
        sets: The feature sets to show, such as ``["cqt", "tract"]``; by default the five models.
            ``"psychoacoustic"`` has five panels.
        full_scale_db: The level in dB SPL of a waveform whose RMS is 1, for the panels that
            depend on the playback level.
        detailed: Draw the picture of ``timbre-torch report``. For ``"toolbox"``, this marks the
            attack and makes the frequency axis logarithmic. For ``"auditory"``, it shows a
            `Cochleagram` in place of the auditory spectrogram, and adds roughness and loudness.

    Returns:
        The whole figure, also if `figure` is a subfigure.
    """
    sound, sample_rate = one_sound(waveform), check_audio_rate(sample_rate)
    views = _views_of(sets, check_flag("detailed", detailed))
    full_scale_db = check_full_scale(full_scale_db)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size_of(sets, detailed=detailed), layout="constrained")
    grid = figure.add_gridspec(-(-len(views) // 2), 2)
    for place, draw in enumerate(views):
        ax, options = figure.add_subplot(grid[place]), {}
        if kind := _NEED_THE_LEVEL.get(draw):
            options["layer"] = kind(sample_rate, full_scale_db=full_scale_db).to(sound.device)
        elif draw is tract.cochleagram:
            options["layer"] = Cochleagram(sample_rate).to(sound.device)
        draw(sound, sample_rate, ax=ax, **options)
        if draw is not mps.modulation_spectrum:
            ax.set_xlim(0, len(sound) / sample_rate)
    whole: Figure = ax.get_figure(root=True)  # type: ignore[assignment]
    return whole


def size_of(sets: Sequence[str] | None, *, detailed: bool = False) -> tuple[float, float]:
    """Of an `overview`, in inches."""
    return _WIDTH, _ROW_HEIGHT * -(-len(_views_of(sets, detailed)) // 2)


def _views_of(sets: Sequence[str] | None, detailed: bool) -> list[_View]:
    names = DEFAULT_SETS if sets is None else check_names("sets", sets)
    of_set = _DETAILED_VIEWS if detailed else _VIEWS
    views = [view for one in names for view in of_set[check_choice("sets", one, of_set)]]
    if detailed and "auditory" in names:
        views += [curve for curve in _AUDITORY_CURVES if curve not in views]
    first: _View = toolbox.attack if detailed and "toolbox" in names else toolbox.waveform
    return [first, *views]
