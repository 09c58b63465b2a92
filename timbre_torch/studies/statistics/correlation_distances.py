"""Distances among the toolbox's descriptors, collapsed as in Peeters et al. (2011), IV-B."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

SPECTRAL = ("stft_magnitude", "stft_power", "erb_fft", "erb_gammatone", "harmonic")
STATISTICS = ("median", "iqr")


class Column(NamedTuple):
    name: str
    representation: str
    descriptor: str
    """The coefficients of the autocorrelation are one descriptor, and so are the tristimuli."""
    statistic: str
    """Empty for a global descriptor."""

    @classmethod
    def parse(cls, name: str) -> "Column":
        _, representation, descriptor, *statistic = name.split(".")
        return cls(name, representation, re.sub(r"_\d+$", "", descriptor), "".join(statistic))


def of_representation(columns: Sequence[Column], representation: str) -> list[Column]:
    """Its descriptors, and those that only one representation gives."""
    sources = defaultdict(set)
    for column in columns:
        sources[column.descriptor].add(column.representation)
    return [
        column
        for column in columns
        if column.representation == representation or len(sources[column.descriptor]) == 1
    ]


def collapse(distances: pd.DataFrame, columns: Sequence[Column]) -> pd.DataFrame:
    """Medians over coefficients and representations, by names like ``centroid.median``.

    Two descriptors that both have several representations are compared within each.
    """
    members: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        members[f"{column.descriptor}.{column.statistic}".rstrip(".")].append(column)
    values, position = distances.to_numpy(), {name: at for at, name in enumerate(distances)}

    def between(first: list[Column], second: list[Column]) -> float:
        if first is second:
            return 0.0
        pairs = [(a, b) for a in first for b in second]
        if all(len({one.representation for one in side}) > 1 for side in (first, second)):
            pairs = [(a, b) for a, b in pairs if a.representation == b.representation] or pairs
        return float(np.median([values[position[a.name], position[b.name]] for a, b in pairs]))

    matrix = [[between(a, b) for b in members.values()] for a in members.values()]
    return pd.DataFrame(matrix, index=list(members), columns=list(members))
