"""The space as one web page that needs no other file."""

import base64
import hashlib
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

import numpy as np

from timbre_torch.cli.spaces import captions, geometry, wording
from timbre_torch.cli.spaces.space import Space
from timbre_torch.core.precision import Array
from timbre_torch.core.version import VERSION
from timbre_torch.corpus.problems import AudioFileError, printable

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:;
  media-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<link rel="icon" href="data:,">
<title>Timbre space</title>
<style>:root {{ --text: {text:.3g}cqw; --dot: {dot:.3g}cqw; }}
{style}</style>
<h1>Timbre space</h1>
<p>{overview} Point at a sound for its name, and click to play it. By keyboard: Tab to a map, move
with the arrow keys, play with Enter, and stop with Escape.</p>
<noscript><p>Playing the sounds needs JavaScript.</p></noscript>
{legend}
<div class="maps">{maps}</div>
<h2>What explains the axes</h2>
<ul>{axes}</ul>
<p>The map would fit equally well if it were turned or mirrored. These are its principal axes,
found without the descriptors. An arrow shows the way in which a descriptor rises, and is longer the
better it fits that plane. {cautions}</p>
<p>The table correlates each descriptor's ranks with the coordinates. <i>Any direction</i> is the
correlation along the direction that suits it best, which no turning changes. <i>Chance</i> is what
the best descriptor passes in one of twenty shuffles of the sounds.</p>
{correlations}
{agreements}
<h2>Dendrogram</h2>
<p>Sounds that join further right are more alike. It uses average linkage of all the
dissimilarities, not the map. The last join, on the left, is at {top:.3g}.</p>
{tree}
{failures}
<p class="about">timbre-torch {version}. The page holds the first {seconds} s of each sound, in one
channel, as {format}.</p>
<footer>
<span id="status" role="status">Nothing has been played.</span><audio controls></audio>
</footer>
<div id="tip" aria-hidden="true" hidden></div>
<script id="sounds" type="application/json">{sounds}</script>
<script>{script}</script>
</html>
"""


def render(space: Space, maps: list[geometry.Map], failures: Sequence[AudioFileError]) -> str:
    style, script = (
        files("timbre_torch.cli.spaces").joinpath(name).read_text("utf-8")
        for name in ("page.css", "page.js")
    )
    marks, playback = geometry.marks(space), space.measured[0].playback
    left_out = _items(printable(str(failure)) for failure in failures)
    return _PAGE.format(
        digest=_base64(hashlib.sha256(script.encode()).digest()),
        text=100 * captions.TEXT_SIZE,
        dot=100 * captions.DOT_SIZE,
        style=style,
        script=script,
        overview=escape(wording.overview(space)),
        legend=_legend(space.label_title, marks),
        maps="".join(_map(space, one, marks) for one in maps),
        axes=_items(wording.explanations(space)),
        cautions=escape(" ".join(wording.cautions(space))),
        correlations=_correlations(space),
        agreements=_agreements(space),
        top=space.tree[-1, 2],
        tree=_tree(space, marks),
        failures=f"<h2>Left out</h2><ul>{left_out}</ul>" if failures else "",
        version=VERSION,
        seconds=playback.seconds,
        format=playback.encoding.format,
        sounds=json.dumps(
            [f"data:{playback.media_type};base64,{_base64(one.audio)}" for one in space.measured]
        ),
    )


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _items(texts: Iterable[str]) -> str:
    return "".join(f"<li>{escape(text)}</li>" for text in texts)


def _symbol(mark: geometry.Mark) -> str:
    return f'<i class="mark {mark.shape}" style="background:{mark.colour}"></i>'


def _at(position: Array) -> str:
    return f'style="left:{position[0]:.2%};top:{1 - position[1]:.2%}"'


def _button(space: Space, index: int, inside: str, attributes: str = "") -> str:
    _, _, name, label = space.sounds[index]
    title = escape(f"{name} ({label})" if label else name)
    return f'<button data-sound="{index}" aria-label="{title}" {attributes}>{inside}</button>\n'


def _legend(title: str | None, marks: dict[str, geometry.Mark]) -> str:
    if title is None:
        return ""
    if len(marks) > geometry.MOST_MARKS:
        return f"<p>{escape(title)} has {len(marks)} values, so some share a mark.</p>"
    keys = (f"<li>{_symbol(mark)}{escape(label or '(none)')}</li>" for label, mark in marks.items())
    return f'<ul class="legend"><li><b>{escape(title)}</b></li>{"".join(keys)}</ul>'


def _map(space: Space, shown: geometry.Map, marks: dict[str, geometry.Mark]) -> str:
    across, up = (wording.axis_title(space, axis) for axis in shown.axes)
    head = f"head{shown.axes[1]}"
    arrows = "".join(
        f'<line x1="50%" y1="50%" x2="{x:.2%}" y2="{1 - y:.2%}" marker-end="url(#{head})"/>'
        for x, y in shown.tips
    )
    leaders = "".join(
        f'<line class="leader" x1="{x1:.2%}" y1="{1 - y1:.2%}" x2="{x2:.2%}" y2="{1 - y2:.2%}"/>'
        for (x1, y1), (x2, y2) in shown.leaders
    )
    texts = "".join(
        f'<span class="{kind}" {_at(centre)}>{escape(text)}</span>'
        for kind, group in (("name", shown.names), ("descriptor", shown.descriptors))
        for text, centre, _ in group
    )
    points = "".join(
        _button(space, index, _symbol(marks[space.sounds[index].label]), _at(shown.places[index]))
        for index in np.argsort(shown.places[:, 0])
    )
    return (
        f'<figure><div class="up">{up}</div>'
        f'<div class="map{"" if shown.names else " crowded"}" role="group" '
        f'aria-label="Sounds on axes 1 and {shown.axes[1] + 1}">{points}'
        f'<svg aria-hidden="true"><marker id="{head}" markerWidth="8" markerHeight="6" refX="7" '
        f'refY="3" orient="auto"><path d="M0 0L8 3L0 6z"/></marker>{leaders}{arrows}</svg>'
        f"{texts}</div>"
        f'<div class="across">{across}</div></figure>\n'
    )


def _tree(space: Space, marks: dict[str, geometry.Mark]) -> str:
    order, joins = geometry.branches(space.tree)
    top = joins[..., 1].max()
    path = "".join(
        "M" + "L".join(f"{100 - 99 * height / top:.2f} {place + 0.5:.2f}" for place, height in join)
        for join in joins
    )
    leaves = "".join(
        _button(space, index, _symbol(marks[sound.label]) + escape(sound.name))
        for index, sound in ((index, space.sounds[index]) for index in order)
    )
    return (
        '<div class="scroll"><div class="tree" role="group" aria-label="Sounds in the dendrogram">'
        f'<svg aria-hidden="true" viewBox="0 0 100 {len(order)}" preserveAspectRatio="none">'
        f'<path d="{path}"/></svg>{leaves}</div></div>'
    )


def _table(header: Sequence[str], rows: Iterable[tuple[str, Iterable[float]]]) -> str:
    """The heads of the rows are HTML."""
    body = "".join(
        f'<tr><th scope="row">{head}{"".join(f"<td>{value:z.2f}" for value in values)}\n'
        for head, values in rows
    )
    heads = "".join(f'<th scope="col">{title}' for title in header)
    return f'<div class="scroll"><table><tr>{heads}\n{body}</table></div>'


def _correlations(space: Space) -> str:
    rows, multiple = [], space.multiple_correlations
    for index in np.argsort(-multiple):
        name, title, _, meaning = space.descriptors[index]
        head = f'{escape(title)} <span class="about" title="{escape(meaning)}">{name}</span>'
        rows.append((head, [*space.correlations[index], multiple[index]]))
    axes = (f"Axis {axis + 1}" for axis in range(space.points.shape[1]))
    return _table(["Descriptor", *axes, "Any direction"], rows)


def _agreements(space: Space) -> str:
    if not (rows := [(escape(title), [value]) for title, value in wording.agreements(space)]):
        return ""
    return (
        "<h2>What explains the ratings</h2><p>Spearman's correlation, over all pairs, between the "
        "ratings and the distance, or the two sounds' difference in rank on a descriptor. It does "
        "not depend on the map. The distance was fitted to published ratings, so those are no "
        f"test of it.</p>{_table(['Measure', 'Correlation'], rows)}"
    )
