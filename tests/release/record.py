"""Reading the record of a release: a folder here, named after its commit."""

import io
import json
import tarfile
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
import torch

from tests.release.case import Case

ARCHIVE = "samples.tar.xz"


class Record:
    def __init__(self, folder):
        self.folder, self.name = folder, folder.name

    def read(self, name):
        return json.loads((self.folder / name).read_text("utf-8"))

    @cached_property
    def cases(self):
        return [Case(name, **fields) for name, fields in self.read("cases.json").items()]

    @cached_property
    def samples(self):
        """The bytes of each file in the archive."""
        with tarfile.open(self.folder / ARCHIVE, "r|xz") as archive:
            return {member.name: archive.extractfile(member).read() for member in archive}

    @cached_property
    def inputs(self):
        with np.load(io.BytesIO(self.samples["inputs.npz"])) as arrays:
            return {name: torch.from_numpy(arrays[name]) for name in arrays}

    def results(self, case, variant="frozen"):
        return json.loads(self.samples[f"layers/{case.name}/{variant}.json"])

    def unpack(self, prefix, folder):
        for name, content in self.samples.items():
            if name.startswith(prefix):
                path = folder / name.removeprefix(prefix)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)


RECORDS = [Record(path.parent) for path in sorted(Path(__file__).parent.glob(f"*/{ARCHIVE}"))]
every_release = pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.name)


def every_case(where=lambda case: True):
    rows = [
        pytest.param(record, case, id=f"{record.name}-{case.name}")
        for record in RECORDS
        for case in filter(where, record.cases)
    ]
    return pytest.mark.parametrize(("record", "case"), rows)
