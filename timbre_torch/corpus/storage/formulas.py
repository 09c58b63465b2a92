"""Keeping a spreadsheet from running the text in a CSV file."""

import re

# Text that has apostrophes there already gets one more, so that the first can always be taken off.
_FORMULA = re.compile(r"'*[ \n]*[=+\-@\t\r]")
_HARMLESS = re.compile(r" *[+-](([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?%?)? *")


def as_path(path: str) -> str:
    """With ``./`` before it, it is the same path."""
    return f"./{path}" if _FORMULA.match(path) and not path.startswith("'") else path


def as_text(cell: str) -> str:
    """With an apostrophe before a formula. Numbers and a lone sign stay as they are."""
    return f"'{cell}" if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell
