"""The table of coordinates. See docs/space.md for the format."""

import csv
import io

from timbre_torch.cli.spaces.space import Space
from timbre_torch.corpus.problems import WHOLE, printable
from timbre_torch.corpus.storage.formulas import as_path, as_text

FORMAT_VERSION = 1


def render(space: Space) -> str:
    rows = []
    has_times = any(sound.span != WHOLE for sound in space.sounds)
    for sound, point, measured in zip(space.sounds, space.points, space.measured, strict=True):
        row: dict[str, object] = {"path": as_text(as_path(printable(sound.location)))}
        row |= sound.span._asdict() if has_times else {}
        row["label"] = as_text(sound.label)
        row |= {f"axis_{number}": f"{value:.7g}" for number, value in enumerate(point, 1)}
        for descriptor, value in zip(space.descriptors, measured.values.tolist(), strict=True):
            row[descriptor.name] = f"{value:.7g}"
        rows.append(row | {"format_version": FORMAT_VERSION})
    text = io.StringIO()
    table = csv.DictWriter(text, list(rows[0]))
    table.writeheader()
    table.writerows(rows)
    return text.getvalue()
