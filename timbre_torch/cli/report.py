"""``timbre-torch report``."""

import argparse
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

from timbre_torch.cli.outcome import say
from timbre_torch.cli.sound_formats import (
    add_channels_option,
    add_full_scale_option,
    add_track_option,
)
from timbre_torch.cli.status import Status
from timbre_torch.core.defaults import SET_NAMES
from timbre_torch.corpus.problems import AudioFileError, counted
from timbre_torch.corpus.storage.atomic import prepare_folder, replacing

_USUAL, _LONGEST = 60, 600  # seconds
_MOST_IN_A_PICTURE = 12


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "report",
        help="draw sounds through all five models, as a picture or a web page",
        description="Write the waveform with its attack, a view from each of the five models, the "
        "roughness and loudness, and the main descriptors of each sound. A web page also has a "
        "player, and needs no other file. PDF and SVG are sized for a paper.",
        epilog="The exit status is 0 if every file is in the report, 3 if only some are, 1 if none "
        "is or OUT cannot be written, and 2 for a bad option.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="audio files, or folders of them")
    add("-o", "--output", required=True, metavar="OUT", help="a .html, .png, .pdf or .svg file")
    add("--start", type=float, default=0.0, metavar="SECONDS", help="where to begin (default: 0)")
    add("--end", type=float, metavar="SECONDS", help=f"where to stop (default: {_USUAL} s later)")
    add(
        "--sets",
        type=lambda text: [name.strip() for name in text.split(",")],
        action="extend",
        metavar="SET,...",
        help=f"what to show, from: {', '.join(SET_NAMES)} (default: the five models)",
    )
    add_full_scale_option(parser)
    add_channels_option(parser, "each apart")
    add_track_option(parser)
    add("--overwrite", action="store_true", help="replace OUT if it exists")


def run(options: argparse.Namespace) -> Status:
    from tqdm import tqdm

    from timbre_torch.cli.reports import excerpts, page, picture
    from timbre_torch.cli.sound_files import check_free, cutting_of
    from timbre_torch.core.checks import check_choice, check_full_scale, check_range
    from timbre_torch.corpus.inputs.discovery import find_audio
    from timbre_torch.features.summaries import DEFAULT_SETS

    output, start = Path(options.output), check_range("--start", options.start, 0)
    pictures = {".png": picture.write, ".pdf": picture.write_pdf, ".svg": picture.write_svg}
    writers = {".html": page.write, ".htm": page.write, **pictures}
    if (write := writers.get(output.suffix.lower())) is None:
        raise ValueError(f"the output must end in .html, .png, .pdf or .svg; got {output.name!r}")
    if options.end is not None and not start < options.end <= start + _LONGEST:
        raise ValueError(f"--end must lie after --start, by at most {_LONGEST} s")
    end = start + _USUAL if options.end is None else options.end
    cutting = cutting_of(options)
    sets = (check_choice("--sets", name, SET_NAMES) for name in options.sets or DEFAULT_SETS)
    contents = excerpts.Contents(
        tuple(dict.fromkeys(sets)), check_full_scale(options.full_scale_db)
    )
    files, unlisted = find_audio(options.files)
    if write is not page.write and len(files) > _MOST_IN_A_PICTURE:
        raise ValueError(
            f"a picture holds at most {_MOST_IN_A_PICTURE} sounds, got {len(files)}; write .html"
        )
    check_free(output, options.overwrite)
    prepare_folder(output.parent)
    failures = [problem.as_error() for problem in unlisted]
    for failure in failures:
        say(f"failed: {failure}")

    def readable() -> Iterator[excerpts.Excerpt]:
        short_paths = excerpts.short_paths(files)
        for path in tqdm(files, unit="file", disable=None, leave=False):
            try:
                channels = excerpts.read(path, start, end, cutting, contents)
            except AudioFileError as error:
                failures.append(error)
                say(f"failed: {error}")
                continue
            if channels[0].goes_on and options.end is None:
                say(f"warning: {path} is shown up to {end:g} s; choose with --start and --end")
            yield from (one._replace(short_path=short_paths[path]) for one in channels)

    found = readable()
    if (first := next(found, None)) is None:
        say("timbre-torch: error: no file could be analysed")
        return Status.FAILURE
    sounds: Iterable[excerpts.Excerpt] = itertools.chain([first], found)
    if write is not page.write:
        sounds = list(itertools.islice(sounds, _MOST_IN_A_PICTURE + 1))
        if len(sounds) > _MOST_IN_A_PICTURE:
            raise ValueError(f"a picture holds at most {_MOST_IN_A_PICTURE} channels; write .html")
    with replacing(output) as file:
        write(file, sounds, failures)
        check_free(output, options.overwrite)
    shown = counted(len(files) + len(unlisted) - len(failures), "sound")
    say(f"wrote {shown} to {output}" + (f"; {len(failures)} failed" if failures else ""))
    return Status.PARTIAL_SUCCESS if failures else Status.SUCCESS
