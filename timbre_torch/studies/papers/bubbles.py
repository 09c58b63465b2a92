"""Which modulations let listeners name an instrument (Thoret et al., 2016, section 4.5)."""

import warnings
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from timbre_torch.core.checks import check_range
from timbre_torch.core.precision import Array
from timbre_torch.mps.bubble import RATE_WIDTH, SCALE_WIDTH, Bubble, bubble_gains, check_bubble
from timbre_torch.mps.stft import HOP, WINDOW
from timbre_torch.studies.statistics.signed_ranks import signed_rank_p

_LABELS = ("participant", "stimulus", "response")


class Table(Protocol):
    """Columns by name: a dict of lists, a pandas DataFrame or a PyArrow table."""

    def __getitem__(self, name: str, /) -> Any: ...


class BubblesAnalysis(NamedTuple):
    """The results of a recognition experiment. All are NumPy arrays.

    Attributes:
        participants: (participant,). The labels, sorted.
        instruments: (instrument,). The labels of stimuli and responses, sorted.
        scales: (scale,), in cycles/kHz.
        rates: (rate,), in hertz.
        confusion: (stimulus, response). Fractions of the responses, averaged over participants
            (Table 1).
        confusion_p: (stimulus, response). The one-tailed p-value that a fraction is above chance.
        correct: (participant, instrument, scale, rate). The sum of the bubbles of right answers.
        total: (participant, instrument, scale, rate). The sum of the bubbles of all trials.
        proportion: (participant, instrument, scale, rate). `correct` over `total`.
        proportion_p: (instrument, scale, rate). The one-tailed p-value that it is above its mean on
            the plane.
        diagnostic: (instrument, scale, rate). Where that p-value is below alpha (Fig. 2).
        training_p: (instrument,). The two-tailed p-value that filtering changed the accuracy.
    """

    participants: NDArray[Any]
    instruments: NDArray[Any]
    scales: Array
    rates: Array
    confusion: Array
    confusion_p: Array
    correct: Array
    total: Array
    proportion: Array
    proportion_p: Array
    diagnostic: NDArray[np.bool_]
    training_p: Array | None


def analyse_bubbles(
    trials: Table,
    *,
    training: Table | None = None,
    alpha: float = 0.01,
    scales: ArrayLike | None = None,
    rates: ArrayLike | None = None,
) -> BubblesAnalysis:
    """Find where in the modulation power spectrum each instrument is recognised. Needs SciPy.

    Every test is Wilcoxon's signed-rank test across participants. As in the paper, none is
    corrected for the number of tests.

    Args:
        trials: One row per trial, with the columns ``participant``, ``stimulus`` and ``response``
            (labels), ``scale`` and ``rate`` (the bubble's centre), and, if they are not the
            paper's, ``scale_width`` and ``rate_width``.
        training: Trials with unfiltered sounds, with the columns ``participant``, ``stimulus`` and
            ``response``.
        alpha: The level of significance of the diagnostic mask.
        scales: Where to evaluate the masks. By default, 48 points from 0 to 23.22 cycles/kHz.
        rates: The same for the rates. By default, 87 points from 0 to 43.07 Hz.
    """
    alpha = check_range("alpha", alpha, 1e-12, 0.5)
    scales = _axis("scales", np.linspace(0, 500 * WINDOW, 48) if scales is None else scales)
    rates = _axis("rates", np.linspace(0, 0.5 / HOP, 87) if rates is None else rates)
    who, played, named, *fields = _columns(
        "trials",
        trials,
        (*_LABELS, *Bubble._fields),
        scale_width=SCALE_WIDTH,
        rate_width=RATE_WIDTH,
    )
    participants, instruments = np.unique(who), np.union1d(played, named)
    bubbles = check_bubble(Bubble(*fields))
    answers = _Answers.of("trials", [who, played, named], participants, instruments)
    if 0.5 ** len(participants) >= alpha:
        warnings.warn(
            f"with {len(participants)} participants no exact p-value can be below alpha={alpha:g}; "
            "add participants or raise alpha",
            stacklevel=2,
        )

    correct, total = _masks(answers, bubbles, scales, rates)
    proportion = correct / total
    proportion_p = signed_rank_p(proportion - proportion.mean((2, 3), keepdims=True), "greater")
    training_p = None
    if training is not None:
        columns = _columns("training", training, _LABELS)
        unfiltered = _Answers.of("training", columns, participants, instruments)
        change = (answers.shares - unfiltered.shares).diagonal(axis1=1, axis2=2)
        training_p = signed_rank_p(change, "two-sided")
    return BubblesAnalysis(
        participants,
        instruments,
        scales,
        rates,
        answers.shares.mean(0),
        signed_rank_p(answers.shares - 1 / len(instruments), "greater"),
        correct,
        total,
        proportion,
        proportion_p,
        proportion_p < alpha,
        training_p,
    )


class _Answers(NamedTuple):
    """For each trial, indices into the labels; and each participant's confusion matrix."""

    who: NDArray[np.intp]
    played: NDArray[np.intp]
    named: NDArray[np.intp]
    shares: Array

    @classmethod
    def of(
        cls,
        table: str,
        columns: list[NDArray[Any]],
        participants: NDArray[Any],
        instruments: NDArray[Any],
    ) -> "_Answers":
        labels = participants, instruments, instruments
        for column, known in zip(columns, labels, strict=True):
            if unknown := set(column.tolist()) - set(known.tolist()):
                raise ValueError(f"{table} has labels that trials lacks: {sorted(unknown)}")
        who, played, named = map(np.searchsorted, labels, columns)
        counts = np.zeros([len(known) for known in labels])
        np.add.at(counts, (who, played, named), 1)
        for person, instrument in np.argwhere(counts.sum(-1) == 0):
            raise ValueError(
                f"in {table}, participant {participants[person]} never hears "
                f"{instruments[instrument]}; everyone must hear every stimulus, and every "
                "response must name a stimulus"
            )
        return cls(who, played, named, counts / counts.sum(-1, keepdims=True))


def _masks(answers: _Answers, bubbles: Bubble, scales: Array, rates: Array) -> tuple[Array, Array]:
    gains = bubble_gains(bubbles, torch.from_numpy(scales), torch.from_numpy(rates))
    scale_gains, rate_gains = (gain.numpy() for gain in gains)
    correct, total = np.zeros((2, *answers.shares.shape[:2], len(scales), len(rates)))
    for person, instrument in np.ndindex(answers.shares.shape[:2]):
        heard = (answers.who == person) & (answers.played == instrument)
        for mask, rows in ((total, heard), (correct, heard & (answers.named == instrument))):
            mask[person, instrument] = scale_gains[rows].T @ rate_gains[rows]
    return correct, total


def _columns(
    table: str, source: Table, names: tuple[str, ...], **defaults: float
) -> list[NDArray[Any]]:
    columns: list[NDArray[Any]] = []
    for name in names:
        try:
            column = np.asarray(source[name]).copy()  # torch refuses read-only arrays
        except KeyError:
            if name not in defaults:
                raise ValueError(f"{table} has no column {name!r}") from None
            column = np.full(len(columns[0]), defaults[name])
        except (TypeError, IndexError):
            raise TypeError(
                f"{table} must give columns by name, as a dict of lists or a DataFrame does, "
                f"got {type(source).__name__}"
            ) from None
        if column.ndim != 1 or column.size == 0 or (columns and len(column) != len(columns[0])):
            raise ValueError(
                f"the columns of {table} must be equally long and not empty, "
                f"but {name!r} has shape {column.shape}"
            )
        if any(value is None or value != value for value in column.tolist()):
            raise ValueError(f"column {name!r} of {table} has missing values; drop those rows")
        columns.append(column)
    return columns


def _axis(name: str, values: ArrayLike) -> Array:
    axis = np.array(np.asarray(values), dtype=np.float64)
    if axis.ndim != 1 or axis.size == 0 or not np.isfinite(axis).all():
        raise ValueError(f"{name} must be a list of finite numbers, got {values!r}")
    return axis
