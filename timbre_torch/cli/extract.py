"""``timbre-torch extract``."""

import argparse
import sys

from tqdm import tqdm

from timbre_torch.cli.status import Status
from timbre_torch.corpus.extraction import DEFAULT_SAMPLE_RATE, extract
from timbre_torch.features import SETS


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "extract",
        help="write a table of features, one row a file",
        description="Write a table of timbre features, one row a file.",
        epilog="The exit status is 0 if every file has a row, 3 if only some have, "
        "1 if nothing was written and 2 for a bad option.",
        allow_abbrev=False,
    )
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="audio files, and folders to search for them")
    add("-o", "--output", required=True, metavar="OUT", help="the table: a .parquet or .csv file")
    add(
        "--sets",
        type=lambda text: [name.strip() for name in text.split(",")],
        action="extend",
        metavar="SET,...",
        help=f"feature sets, from: {', '.join(SETS)} (default: all)",
    )
    add(
        "--sample-rate",
        type=int,
        default=DEFAULT_SAMPLE_RATE,
        metavar="HZ",
        help="resample every file to this rate (default: %(default)s)",
    )
    add(
        "--full-scale-db",
        type=float,
        metavar="DB",
        help="the level in dB SPL of a file whose RMS is 1, so that roughness follows the true "
        "level (default: every file counts as 60 dB SPL)",
    )
    add("--device", help="such as cpu, cuda or cuda:1 (default: the best present)")
    add(
        "--overwrite",
        action="store_true",
        help="replace OUT even if it is not an unchanged timbre-torch table",
    )


def run(options: argparse.Namespace) -> Status:
    result = extract(
        options.paths,
        options.output,
        sets=options.sets,
        sample_rate=options.sample_rate,
        full_scale_db=options.full_scale_db,
        device=options.device,
        overwrite=options.overwrite,
        on_failure=lambda error: tqdm.write(f"failed: {error}", file=sys.stderr),
    )
    rows, failed = result.table.num_rows, len(result.failures)
    if rows == 0:
        print(
            "timbre-torch: error: no file could be analysed; nothing was written", file=sys.stderr
        )
        return Status.FAILURE
    outcome = f"wrote {rows} {'row' if rows == 1 else 'rows'} to {options.output}"
    print(outcome + (f"; {failed} failed" if failed else ""), file=sys.stderr)
    return Status.PARTIAL_SUCCESS if failed else Status.SUCCESS
