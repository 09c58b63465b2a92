"""Files that suit a paper."""

import os
from contextlib import AbstractContextManager
from typing import BinaryIO

import matplotlib
from matplotlib.figure import Figure

PRINT_DPI = 300


def keeping_text() -> AbstractContextManager[None]:
    """By default, matplotlib writes Type 3 fonts, which publishers refuse, and outlines in SVG."""
    return matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"})


def save(
    figure: Figure,
    file: str | os.PathLike[str] | BinaryIO,
    *,
    format: str | None = None,
    dpi: float = PRINT_DPI,
) -> None:
    """Write a figure for a paper. Its text stays text, and a PDF embeds the fonts as TrueType.

    Args:
        figure: The whole figure, such as ``ax.figure``.
        file: A path, which is replaced if it exists, or an open binary file.
        format: Such as ``"pdf"``, ``"svg"`` or ``"png"``. By default, the path's suffix.
        dpi: The resolution of a PNG. In PDF and SVG, that of spectrograms and other dense panels.
    """
    if not isinstance(figure, Figure):
        raise TypeError(f"figure must be a Figure, such as ax.figure, got {type(figure).__name__}")
    with keeping_text():
        figure.savefig(file, format=format, dpi=dpi)
