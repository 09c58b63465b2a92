"""Checking a matrix of listeners' dissimilarity ratings, and finding the sounds that it names."""

import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePath, PurePosixPath

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from timbre_torch.core.precision import Array
from timbre_torch.corpus.inputs.discovery import SUFFIXES

# Windows paths, and the apostrophes and dashes that a spreadsheet puts in as one types.
_AS_TYPED = str.maketrans("\\\u2018\u2019\u2013", "/''-")


def pair_ratings(dissimilarity: Tensor | ArrayLike, count: int) -> Array:
    """The rating of each pair in the upper triangle."""
    if isinstance(dissimilarity, Tensor):
        dissimilarity = dissimilarity.tolist()
    matrix = np.asarray(dissimilarity, dtype=np.float64)
    if matrix.shape != (count, count):
        raise ValueError(
            f"dissimilarity must have shape ({count}, {count}) for {count} sounds, "
            f"got {matrix.shape}"
        )
    if np.isinf(matrix).any():
        raise ValueError("dissimilarity holds infinity; mark a missing rating with NaN")
    upper = np.triu_indices(count, 1)
    both = np.ma.masked_invalid([matrix[upper], matrix.T[upper]]).mean(0)
    if both.count() < 3 or both.min() == both.max():
        raise ValueError("dissimilarity must rate at least three pairs, and not all alike")
    if (matrix.diagonal() >= both.max()).all():
        raise ValueError("the diagonal is highest, so these are similarities; negate them")
    ratings: Array = both.filled(np.nan)
    return ratings


def sounds_named(paths: Sequence[Path], name: str) -> list[int]:
    """The paths that end in the name. Or else those that do but for case, accents or suffix."""

    def folded(text: str) -> PurePosixPath:
        return PurePosixPath(unicodedata.normalize("NFC", text).casefold().translate(_AS_TYPED))

    def ending_in(end: PurePath, candidates: Iterable[PurePath]) -> list[int]:
        return [
            at for at, one in enumerate(candidates) if one.parts[-len(end.parts) :] == end.parts
        ]

    exact = ending_in(Path(name), paths) or [at for at, one in enumerate(paths) if one.stem == name]
    if exact or not (wanted := folded(name)).stem:
        return exact
    loose = [folded(str(path)) for path in paths]
    bare = [path.parent / path.stem for path in loose]
    found = ending_in(wanted, loose) or ending_in(wanted, bare)
    if not found and wanted.suffix in SUFFIXES:
        return ending_in(wanted.parent / wanted.stem, bare)
    return found
