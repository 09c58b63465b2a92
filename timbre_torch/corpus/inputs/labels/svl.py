"""A layer as Sonic Visualiser saves it in XML."""

import math
from xml.etree import ElementTree

from timbre_torch.corpus.inputs.labels.rows import Rows
from timbre_torch.corpus.inputs.manifest.text import quoted

_COLUMNS = {"start": "frame", "duration": "duration", **{n: n for n in ("value", "level", "label")}}


def looks_like_svl(text: str) -> bool:
    return text.lstrip().startswith("<") and "<sv>" in text[:1000]


def svl_rows(text: str) -> Rows:
    """The points, numbered from 1 in place of lines, with their times in seconds."""
    if "<!ENTITY" in text:  # which could expand without bound
        raise ValueError("it declares XML entities, which Sonic Visualiser does not")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise ValueError(f"its XML is damaged: {error}") from None
    models = root.findall("data/model[@type='sparse']")
    if len(models) != 1:
        raise ValueError(f"it has {len(models)} layers of instants, regions or notes; export one")
    points = root.findall("data/dataset/point")
    names = [
        name
        for name, attribute in _COLUMNS.items()
        if name == "start" or any(attribute in point.attrib for point in points)
    ]
    rate = _number(models[0], "sampleRate")
    if rate == 0:
        raise ValueError("its sampleRate is 0")

    def cell(point: ElementTree.Element, name: str) -> str:
        if name in ("start", "duration"):
            return f"{_number(point, _COLUMNS[name]) / rate:.9f}"
        return point.get(name, "")

    cells = [[cell(point, name) for name in names] for point in points]
    return Rows(names, dict(enumerate(cells, 1)), ",")


def _number(element: ElementTree.Element, name: str) -> float:
    try:
        number = float(element.get(name, ""))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise ValueError(f"a {element.tag} has {quoted(element.get(name))} for its {name}")
    return number
