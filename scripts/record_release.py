"""Write the record of a release, which the tests in tests/release hold all later code to.

git worktree add ../released COMMIT
python -m scripts.record_release ../released COMMIT
"""

import argparse
import io
import json
import lzma
import sys
import tarfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch

# Imported before the release comes first on the path, since it has a folder of tests too.
import tests.release


def record(folder: Path) -> None:
    # These import timbre_torch, and so must wait until that is the release's.
    from tests.release.interface import command_line
    from tests.release.record import ARCHIVE
    from tests.release.recording import names
    from tests.release.recording.cases import CASES
    from tests.release.recording.files import written_files
    from tests.release.recording.inputs import make_inputs
    from tests.release.recording.layers import completed, layer_files

    cases, inputs = [completed(case) for case in CASES], make_inputs()
    np.savez(stored := io.BytesIO(), **{name: x.numpy() for name, x in inputs.items()})
    samples = {"inputs.npz": stored.getvalue()}
    samples["selections.json"] = json.dumps(names.selections()).encode()
    samples |= {f"files/{name}": data for name, data in written_files(inputs).items()}
    for case in cases:
        samples |= {f"layers/{case.name}/{name}": data for name, data in layer_files(case, inputs)}

    folder.mkdir()
    programs = {case.name: asdict(case) for case in cases}
    for fields in programs.values():
        del fields["name"]
    write_rows(folder / "cases.json", programs)
    write_rows(folder / "names.json", names.public_names())
    write_rows(folder / "modules.json", names.module_paths())
    write_rows(folder / "flags.json", command_line())
    write_rows(folder / "columns.json", names.column_units())
    write_archive(folder / ARCHIVE, samples)


def write_rows(path: Path, rows: Mapping[str, object]) -> None:
    """JSON with one entry a line, which suits grep and diff."""
    lines = [json.dumps({key: row}, ensure_ascii=False)[1:-1] for key, row in rows.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def write_archive(path: Path, files: Mapping[str, bytes]) -> None:
    """One stream, so that what the saved layers share is stored once. It names no owner or time."""
    with tarfile.open(path, "w:xz", preset=8 | lzma.PRESET_EXTREME) as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path, help="a folder that holds the release's source")
    parser.add_argument("commit", help="its short commit, which names the record")
    options = parser.parse_args()
    folder = Path(tests.release.__file__).with_name(options.commit)
    if not (options.checkout / "timbre_torch" / "__init__.py").is_file():
        parser.error(f"{options.checkout} holds no timbre_torch")
    if folder.exists():
        parser.error(f"{folder} exists, and a record is never rewritten")
    sys.path.insert(0, str(options.checkout.resolve()))
    torch.set_num_threads(1)
    record(folder)


if __name__ == "__main__":
    main()
