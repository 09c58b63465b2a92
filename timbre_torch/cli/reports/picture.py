"""A report as a PNG, an SVG or a PDF. The failures are in the command's messages alone."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import BinaryIO

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure, FigureBase

from timbre_torch.cli.reports.excerpts import SAMPLE_RATE, Excerpt
from timbre_torch.corpus.problems import AudioFileError
from timbre_torch.plot.drawing import legible
from timbre_torch.plot.saving import PRINT_DPI, keeping_text, save
from timbre_torch.plot.views import overview, size_of

DPI = 100
_PRINT_WIDTH = 7  # inches: two columns of a journal
_ROW_HEIGHT = 0.45  # inches, of the table
_LONGEST_TITLE, _COLUMNS = 50, 6


def write(file: BinaryIO, excerpts: Iterable[Excerpt], failures: Sequence[AudioFileError]) -> None:
    """A PNG for the screen, with the sounds one below the other."""
    save(_figure(list(excerpts)), file, format="png", dpi=DPI)


def write_svg(
    file: BinaryIO, excerpts: Iterable[Excerpt], failures: Sequence[AudioFileError]
) -> None:
    with _print_style():
        save(_figure(list(excerpts), _PRINT_WIDTH), file, format="svg")


def write_pdf(
    file: BinaryIO, excerpts: Iterable[Excerpt], failures: Sequence[AudioFileError]
) -> None:
    """A page for each sound."""
    with _print_style(), keeping_text(), PdfPages(file) as pages:
        for excerpt in excerpts:
            pages.savefig(_figure([excerpt], _PRINT_WIDTH), dpi=PRINT_DPI)


def _print_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(
        {
            "font.size": 7,
            "axes.titlesize": 8,
            "axes.titlepad": 3,
            "axes.labelpad": 2,
            "axes.linewidth": 0.5,
            "lines.linewidth": 0.8,
            "xtick.major.size": 2,
            "ytick.major.size": 2,
            "xtick.major.pad": 2,
            "ytick.major.pad": 2,
            "xtick.major.width": 0.5,
            "ytick.major.width": 0.5,
        }
    )


def _figure(shown: Sequence[Excerpt], inches_wide: float | None = None) -> Figure:
    width, height = size_of(shown[0].contents.sets, detailed=True)
    below, scale = _ROW_HEIGHT * _rows(shown[0]), (inches_wide or width) / width
    figure = Figure((scale * width, scale * (height + below) * len(shown)), layout="constrained")
    grid = figure.add_gridspec(2 * len(shown), height_ratios=[height, below] * len(shown))
    for index, excerpt in enumerate(shown):
        views, table = (figure.add_subfigure(grid[2 * index + row]) for row in (0, 1))
        name = legible(excerpt.short_name)
        if len(name) > _LONGEST_TITLE:
            name = "…" + name[-_LONGEST_TITLE:]
        views.suptitle(f"{name} ({excerpt.extent})", fontweight="bold", parse_math=False)
        draw_views(views, excerpt)
        _tabulate(table, excerpt)
    return figure


def draw_views(part: FigureBase, excerpt: Excerpt) -> None:
    overview(excerpt.sound, SAMPLE_RATE, figure=part, detailed=True, **excerpt.contents._asdict())


def _rows(excerpt: Excerpt) -> int:
    return max(1, -(-len(excerpt.readings) // _COLUMNS))


def _tabulate(part: FigureBase, excerpt: Excerpt) -> None:
    rows = _rows(excerpt)
    for index, reading in enumerate(excerpt.readings):
        row, column = divmod(index, _COLUMNS)
        across, up = 0.05 + 0.158 * column, 1 - (0.4 + 0.88 * row) / rows
        part.text(across, up, reading.label, color="0.35", size="small")
        part.text(across, up - 0.38 / rows, reading.value)
