"""The findings in words, for the terminal, the page and the figure."""

import itertools

import numpy as np

from timbre_torch.cli.spaces.space import Space
from timbre_torch.core.precision import Array

SOURCES = {
    "distance": "the general timbre distance",
    "features": "their scaled descriptors",
    "ratings": "listeners' ratings",
}
_ALIKE = 0.8  # the ratio of two axes' variances from which their order is fragile
_MOST_PRINTED = 20
_ROUNDING = 1e-9


def overview(space: Space) -> str:
    count, dimensions = space.points.shape
    return (
        f"{count} sounds, placed by {SOURCES[space.by]} in {dimensions} dimensions. "
        f"Stress {space.stress:.2f} (0 is a perfect fit)."
    )


def axis_title(space: Space, axis: int) -> str:
    return f"Axis {axis + 1} ({space.shares[axis]:.0%} of the variance)"


def explanations(space: Space) -> list[str]:
    """The best descriptors of each axis, and then the best of each kind in any direction."""

    def line(heading: str, chosen: list[int], values: Array, chance: float) -> str:
        parts = []
        for index in chosen:
            _, title, kind, _ = space.descriptors[index]
            parts.append(f"{title} {values[index]:.2f}" + f" ({kind})" * bool(kind))
        is_clear = abs(values).max() > chance + _ROUNDING
        verdict = "chance reaches" if is_clear else "no better than chance, which reaches"
        return f"{heading}: {', '.join(parts)}; {verdict} {chance:.2f}"

    lines = [
        line(axis_title(space, axis), space.best(axis, 2), values, space.chance[axis])
        for axis, values in enumerate(space.correlations.T)
    ]
    multiple, by_kind = space.multiple_correlations, dict[str, int]()
    for index in np.argsort(-multiple).tolist():
        by_kind.setdefault(space.descriptors[index].kind, index)
    first, *others = by_kind.values()
    chosen = [first, *(index for index in others if multiple[index] > space.chance[-1])]
    return [*lines, line("In any direction", chosen, multiple, space.chance[-1])]


def cautions(space: Space) -> list[str]:
    found = [
        f"Axes {number} and {number + 1} have about the same variance, so a small change in the "
        "data may turn them. Trust the directions of the descriptors more than these axes."
        for number, (larger, smaller) in enumerate(itertools.pairwise(space.shares), 1)
        if smaller > _ALIKE * larger
    ]
    if space.by == "features":
        found.append("The same descriptors placed the sounds, so they are bound to explain them.")
    return found


def agreements(space: Space) -> list[tuple[str, float]]:
    """What explains the ratings, the best first. Empty without ratings."""
    if space.agreement is None:
        return []
    distance, each = space.agreement
    rows = [(space.descriptors[index].title, float(each[index])) for index in np.argsort(-each)]
    return [("Timbre distance (general)", distance), *rows]


def summary(space: Space) -> str:
    lines = [overview(space), *explanations(space), *cautions(space)]
    if rows := agreements(space)[:_MOST_PRINTED]:
        lines += ["", "Spearman's correlation with the ratings:"]
        lines += [f"  {value:z5.2f}  {title}" for title, value in rows]
    return "\n".join(lines)
