"""``timbre-torch space``."""

import argparse
import io
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from timbre_torch.cli.options import add_mono_option
from timbre_torch.cli.outcome import say
from timbre_torch.cli.sound_formats import add_track_option
from timbre_torch.cli.status import Status
from timbre_torch.corpus.problems import AudioFileError, counted
from timbre_torch.corpus.storage.atomic import prepare_folder, replacing

if TYPE_CHECKING:
    from timbre_torch.cli.spaces.space import Space

MOST_SOUNDS = 2000
_FEWEST_SOUNDS = 3
_FIGURES = (".pdf", ".svg", ".png")


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "space",
        help="map sounds by their timbre, as a web page that plays them",
        description="Place sounds by multidimensional scaling, find the descriptors that explain "
        "each axis, and cluster the sounds. Write a web page that plays them and needs no other "
        f"file, the coordinates as CSV, and a figure. It takes at most {MOST_SOUNDS} sounds, and "
        "needs the extra 'studies'.",
        epilog="The exit status is 0 if every sound is on the map, 3 if only some are, 1 if too "
        "few are or a file cannot be written, and 2 for a bad option or bad ratings.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add = parser.add_argument_group("which sounds").add_argument
    add(
        "paths",
        nargs="*",
        metavar="PATH",
        help="audio files, or folders of them; one folder with an index.csv stands for that "
        "manifest",
    )
    add("--manifest", metavar="FILE", help="a list of the sounds with labels, as for extract")
    add("--encoding", metavar="NAME", help="the manifest's code page, such as cp1251")
    add(
        "--label",
        metavar="COLUMN",
        help="colour by this column of the manifest, or by 'folder' (default: a column of "
        "classes if there is one, or else the folder)",
    )
    add_mono_option(parser)
    add_track_option(parser)
    placing = parser.add_argument_group("how to place them")
    source = placing.add_mutually_exclusive_group()
    source.add_argument(
        "--by",
        choices=("distance", "features"),
        help="the general timbre distance (the default), or the scaled descriptors",
    )
    source.add_argument(
        "--ratings",
        type=Path,
        metavar="FILE",
        help="listeners' dissimilarities, as a full or triangular matrix in CSV",
    )
    placing.add_argument(
        "--features",
        type=lambda text: [name.strip() for name in text.split(",")],
        action="extend",
        metavar="NAME,...",
        help="the descriptors, as names or patterns like 'tract.*' (default: 14 usual ones)",
    )
    placing.add_argument(
        "--dimensions", type=int, choices=range(2, 6), default=3, help="how many axes (default: 3)"
    )
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", required=True, type=Path, metavar="OUT", help="the page: a .html file")
    add("--coordinates", type=Path, metavar="FILE", help="a .csv file (default: OUT as .csv)")
    add(
        "--figure",
        type=Path,
        action="append",
        metavar="FILE",
        help="a .pdf, .svg or .png file; may be repeated (default: OUT as .pdf)",
    )
    add("--overwrite", action="store_true", help="replace these files if they exist")


def run(options: argparse.Namespace) -> Status:
    if not (find_spec("scipy") and find_spec("sklearn")):
        raise OSError(
            "space needs SciPy and scikit-learn; install them with: "
            "pip install 'timbre-torch[studies]'"
        )
    outputs = _outputs(options)

    from timbre_torch.cli.sound_files import check_free, cutting_of
    from timbre_torch.cli.spaces import listing, measuring, space, wording
    from timbre_torch.features.scaler import FEWEST_ROWS

    if options.channels == "each":
        raise ValueError("a sound is one point; use --channels mix, or the number of one")
    meter = measuring.Meter(options.features, cutting_of(options))
    listed = listing.list_sounds(options)
    by = "ratings" if options.ratings else options.by or "distance"
    fewest, count = FEWEST_ROWS if by == "features" else _FEWEST_SOUNDS, len(listed.sounds)
    if not fewest <= count <= MOST_SOUNDS:
        raise ValueError(
            f"a space by {by} takes from {fewest} to {MOST_SOUNDS} sounds, got {count}"
            + "; choose some with --manifest" * (count > MOST_SOUNDS)
        )
    for path in outputs:
        if path.exists() and any(one.exists() and path.samefile(one) for one in listed.sources):
            raise FileExistsError(f"{path} is an input; choose another name for the output")
        check_free(path, options.overwrite)
    for path in outputs:
        prepare_folder(path.parent)

    failures = list(listed.failures)

    def fail(error: AudioFileError) -> None:
        failures.append(error)
        say(f"failed: {error}")

    for failure in failures:
        say(f"failed: {failure}")
    measured = meter.measure_all(listed.sounds, fail)
    if len(measured) < fewest:
        raise OSError(f"only {len(measured)} of the sounds could be analysed; {fewest} are needed")
    say(f"placing {counted(len(measured), 'sound')}")
    found = space.arrange(listed, measured, meter.descriptors, by, options.dimensions)
    _write(found, failures, outputs, options.overwrite)
    left_out = f"; {len(failures)} failed" if failures else ""
    say(f"wrote {counted(len(measured), 'sound')} to {', '.join(map(str, outputs))}{left_out}")
    print(wording.summary(found))
    return Status.PARTIAL_SUCCESS if failures else Status.SUCCESS


def _outputs(options: argparse.Namespace) -> list[Path]:
    """The page, the coordinates, and then the figures."""
    page: Path = options.output
    if page.suffix.lower() not in (".html", ".htm"):
        raise ValueError(
            f"the output must end in .html, got {page.name!r}; name the other files with "
            "--figure and --coordinates"
        )
    table = options.coordinates or page.with_suffix(".csv")
    if table.suffix.lower() != ".csv":
        raise ValueError(f"--coordinates must end in .csv, got {table.name!r}")
    figures = options.figure or [page.with_suffix(".pdf")]
    for figure in figures:
        if figure.suffix.lower() not in _FIGURES:
            raise ValueError(f"--figure must end in .pdf, .svg or .png, got {figure.name!r}")
    return [page, table, *{figure.resolve(): figure for figure in figures}.values()]


def _write(
    space: "Space", failures: list[AudioFileError], outputs: list[Path], overwrite: bool
) -> None:
    from timbre_torch.cli.sound_files import check_free
    from timbre_torch.cli.spaces import coordinates, figure, geometry, page

    maps = geometry.maps(space)
    contents = [page.render(space, maps, failures).encode(), coordinates.render(space).encode()]
    for path in outputs[2:]:
        figure.save(space, maps, stream := io.BytesIO(), path.suffix[1:].lower())
        contents.append(stream.getvalue())
    for path, data in zip(outputs, contents, strict=True):
        check_free(path, overwrite)
        with replacing(path) as file:
            file.write(data)
