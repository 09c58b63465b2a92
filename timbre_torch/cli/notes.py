"""``timbre-torch notes``."""

import argparse
import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from timbre_torch.cli.options import add_mono_option
from timbre_torch.cli.outcome import say
from timbre_torch.cli.sound_formats import add_track_option
from timbre_torch.cli.status import Status
from timbre_torch.core.defaults import DYNAMIC_RANGE, MIN_DURATION
from timbre_torch.corpus.problems import WHOLE, counted

if TYPE_CHECKING:
    from timbre_torch.corpus.audio.tape import Channels
    from timbre_torch.notes.finder import Criteria


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "notes",
        help="find the notes in recordings, and write them as Audacity labels",
        description="Write the notes of each recording beside it as Audacity labels: take.txt for "
        "take.wav. Correct them if need be, and give them to 'extract --manifest'.",
        epilog="The exit status is 0 if labels were written and no file failed, 3 if some failed, "
        "1 if none were written, and 2 for a bad option.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="audio files, and folders to search for them")
    add("-o", "--output", type=Path, metavar="OUT", help="for one recording, another .txt file")
    add("--overwrite", action="store_true", help="replace label files, with any corrections")
    add_mono_option(parser)
    add_track_option(parser)
    add(
        "--min-duration",
        type=float,
        default=MIN_DURATION,
        metavar="SECONDS",
        help="the shortest note (default: %(default)s)",
    )
    add(
        "--dynamic-range",
        type=float,
        default=DYNAMIC_RANGE,
        metavar="DB",
        help="leave out sounds this far below the loudest note (default: %(default)g)",
    )


def run(options: argparse.Namespace) -> Status:
    from timbre_torch.corpus.audio.tape import check_channels, check_track
    from timbre_torch.corpus.inputs.entries import gather_inputs
    from timbre_torch.notes.finder import Criteria

    criteria = Criteria(options.min_duration, options.dynamic_range).checked()
    if (channels := check_channels(options.channels)) == "each":
        raise ValueError("labels have no channel; choose one with --channels, and a file with -o")
    track = check_track(options.track)
    inputs = gather_inputs(options.paths, None, None)
    outputs = _outputs([Path(entry.location) for entry in inputs.entries], options.output)
    for problem in inputs.unlisted:
        say(f"failed: {problem.as_error()}")
    written, failures = 0, len(inputs.unlisted)
    for recording, output in outputs.items():
        if os.path.lexists(output) and not options.overwrite:
            say(f"kept {output}, which may hold corrections; --overwrite replaces it")
        elif _label(recording, output, channels, track, criteria):
            written += 1
        else:
            failures += 1
    if not written:
        return Status.FAILURE
    return Status.PARTIAL_SUCCESS if failures else Status.SUCCESS


def _outputs(recordings: list[Path], output: Path | None) -> dict[Path, Path]:
    if output is not None and len(recordings) > 1:
        raise ValueError("-o is for one recording; without it, the labels go beside each")
    if output is not None and output.suffix.lower() != ".txt":
        raise ValueError(f"the output must end in .txt, got {output.name!r}")
    outputs = {recording: output or recording.with_suffix(".txt") for recording in recordings}
    for path, count in Counter(outputs.values()).items():
        if count > 1 or path in outputs:
            raise ValueError(f"two files would share the name {path}; give one recording, with -o")
    return outputs


def _label(
    recording: Path, output: Path, channels: "Channels", track: int | None, criteria: "Criteria"
) -> bool:
    from timbre_torch.corpus.audio.notes import locate_notes
    from timbre_torch.corpus.storage.atomic import prepare_folder
    from timbre_torch.corpus.storage.labels import write_labels

    notes, remarks = locate_notes(recording, [WHOLE], channels, criteria, track)
    for remark in remarks:
        say(f"{'failed' if remark.is_failure else 'warning'}: {recording}: {remark.cause}")
    if not notes:
        return False
    try:
        prepare_folder(output.parent)
        write_labels(output, [(note.start, note.end) for note in notes])
    except OSError as error:
        say(f"failed: {error}")
        return False
    say(f"wrote {counted(len(notes), 'note')} to {output}")
    return True
