"""A report as one PNG."""

from collections.abc import Iterable, Sequence
from typing import BinaryIO

from matplotlib.figure import Figure, FigureBase

from timbre_torch.cli.reports.excerpts import SAMPLE_RATE, Excerpt
from timbre_torch.corpus.problems import AudioFileError
from timbre_torch.plot.views import overview, size_of

DPI = 100
_ROW_HEIGHT = 0.45  # inches, of the table
_LONGEST_TITLE, _COLUMNS = 80, 6


def write(file: BinaryIO, excerpts: Iterable[Excerpt], failures: Sequence[AudioFileError]) -> None:
    """The failures are in the command's messages alone."""
    shown = list(excerpts)
    (width, height), below = size_of(shown[0].contents.sets), _ROW_HEIGHT * _rows(shown[0])
    figure = Figure((width, (height + below) * len(shown)), layout="constrained")
    grid = figure.add_gridspec(2 * len(shown), height_ratios=[height, below] * len(shown))
    for index, excerpt in enumerate(shown):
        views, table = (figure.add_subfigure(grid[2 * index + row]) for row in (0, 1))
        name = excerpt.name
        if len(name) > _LONGEST_TITLE:
            name = "…" + name[-_LONGEST_TITLE:]
        views.suptitle(f"{name} ({excerpt.extent})", fontweight="bold", parse_math=False)
        overview(excerpt.sound, SAMPLE_RATE, figure=views, **excerpt.contents._asdict())
        _tabulate(table, excerpt)
    figure.savefig(file, format="png", dpi=DPI)


def _rows(excerpt: Excerpt) -> int:
    return max(1, -(-len(excerpt.readings) // _COLUMNS))


def _tabulate(part: FigureBase, excerpt: Excerpt) -> None:
    rows = _rows(excerpt)
    for index, reading in enumerate(excerpt.readings):
        row, column = divmod(index, _COLUMNS)
        across, up = 0.05 + 0.158 * column, 1 - (0.4 + 0.88 * row) / rows
        part.text(across, up, reading.label, color="0.35", size=9)
        part.text(across, up - 0.38 / rows, reading.value, size=11)
