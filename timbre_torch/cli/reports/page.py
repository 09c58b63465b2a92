"""A report as one web page that needs no other file."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import BinaryIO

from matplotlib.figure import Figure

from timbre_torch.cli.reports.excerpts import SAMPLE_RATE, Excerpt
from timbre_torch.cli.reports.picture import DPI, draw_views
from timbre_torch.cli.sound_files import Encoding
from timbre_torch.core.version import VERSION
from timbre_torch.corpus.problems import AudioFileError, printable
from timbre_torch.plot.views import size_of

_AUDIO = Encoding("FLAC", "PCM_16", 16)
_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>Timbre report</title>
<style>
  body { font: 16px/1.4 system-ui, sans-serif; color: #1c1c1c; background: white;
    max-width: 1200px; margin: auto; padding: 1rem; }
  section { border-top: 1px solid #ccc; margin-block: 1.5rem; }
  h2, li, p { white-space: pre-wrap; overflow-wrap: anywhere; }
  h2 { margin-bottom: 0; font-size: 1.25rem; }
  p, footer, .about { color: #555; }
  audio, img { display: block; width: 100%; height: auto; margin-block: 0.75rem; }
  audio { height: 2.5rem; }
  table { border-collapse: collapse; width: 100%; }
  th, td { text-align: left; vertical-align: top; padding: 0.25rem 1rem 0.25rem 0;
    border-bottom: 1px solid #eee; }
  .about { font-size: 0.875rem; overflow-wrap: anywhere; }
  .value { white-space: nowrap; font-variant-numeric: tabular-nums; }
  @media (min-width: 900px) { th, code { white-space: nowrap; } }
  @media (max-width: 600px) { .meaning { display: none; } }
</style>
<h1>Timbre report</h1>
"""


def write(file: BinaryIO, excerpts: Iterable[Excerpt], failures: Sequence[AudioFileError]) -> None:
    """One sound at a time. `failures` is read last, since it grows while `excerpts` is read."""
    file.write(_HEAD.encode())
    for excerpt in excerpts:
        file.write(_section(excerpt).encode())
    if failures:
        items = "".join(f"<li>{escape(printable(str(failure)))}</li>" for failure in failures)
        file.write(f"<section><h2>Left out</h2><ul>{items}</ul></section>\n".encode())
    about = f"timbre-torch {VERSION}. Sounds are in one channel, at {SAMPLE_RATE} Hz."
    file.write(f"<footer>{about}</footer>\n</html>\n".encode())


def _section(excerpt: Excerpt) -> str:
    size, picture = size_of(excerpt.contents.sets, detailed=True), io.BytesIO()
    draw_views(figure := Figure(size, layout="constrained"), excerpt)
    figure.savefig(picture, format="png", dpi=DPI)
    views = escape("; ".join(ax.get_title() for ax in figure.axes))
    audio = _AUDIO.encode(excerpt.sound[None], SAMPLE_RATE)
    rows = "".join(
        f'<tr><th scope="row">{label}<td class="value">{escape(value)}'
        f'<td class="about"><code>{name}</code><td class="about meaning">{escape(meaning)}\n'
        for label, value, name, meaning in excerpt.readings
    )
    place = "" if excerpt.name == excerpt.short_name else f"{escape(excerpt.name)}: "
    return (
        f"<section>\n<h2>{escape(excerpt.short_name)}</h2>\n<p>{place}{excerpt.extent}</p>\n"
        f'<audio controls preload="metadata" src="{_address("audio/flac", audio)}"></audio>\n'
        f'<img alt="{views}" src="{_address("image/png", picture.getvalue())}">\n'
        '<table>\n<tr><th>Descriptor<th>Value<th>Feature<th class="meaning">Meaning\n'
        f"{rows}</table>\n</section>\n"
    )


def _address(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"
