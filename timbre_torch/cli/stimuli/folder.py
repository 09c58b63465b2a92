"""A folder with a series of sounds and their index. See docs/morphing.md for the format."""

import argparse
import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from torch import Tensor

from timbre_torch.cli import sound_files
from timbre_torch.cli.outcome import say
from timbre_torch.corpus.audio.loading import load
from timbre_torch.corpus.problems import AudioFileError, counted, printable
from timbre_torch.corpus.storage.atomic import replacing
from timbre_torch.corpus.storage.formulas import as_text

FORMAT_VERSION = 1

Cell = str | float | bool | None


def read_mono(path: Path, options: argparse.Namespace, rate: int | None) -> tuple[Tensor, int]:
    if options.channels == "each":
        raise ValueError("a series has one channel; use --channels mix, or the number of one")
    try:
        (sound,), found = sound_files.read_sound(path, options, rate)
    except AudioFileError as error:
        raise OSError(str(error)) from error
    if not sound.any():
        raise OSError(f"{printable(path)}: it is silent, or its channels cancel in the mix")
    return sound, int(found)


class SeriesFolder:
    """Making one refuses, before the work starts, what would fail or destroy a file."""

    def __init__(
        self, options: argparse.Namespace, stem: str, count: int, rate: int, sources: list[Path]
    ) -> None:
        self._stem, self._rate, self._replace = stem, rate, options.overwrite
        self._index: Path = options.output / "index.csv"
        digits = max(2, len(str(count)))
        names = (f"{stem}_{number:0{digits}}.{options.format}" for number in range(1, count + 1))
        self._paths: list[Path] = [options.output / name for name in names]
        self.encoding = sound_files.choose_encoding(self._paths[0], options.bits, sources[0])
        for path in (self._index, *self._paths):
            if path.exists() and any(map(path.samefile, sources)):
                raise FileExistsError(f"{printable(path)} is an input; choose another folder")
            sound_files.check_free(path, self._replace)
        sound_files.check_output(self._index, self.encoding, rate, 1, self._replace)

    def save(self, sounds: Sequence[Tensor]) -> list[Tensor]:
        """Returns the sounds as the files hold them."""
        if self._replace:  # so that an index never describes the files of another run
            self._index.unlink(missing_ok=True)
        for path, sound in zip(self._paths, sounds, strict=True):
            sound_files.save(sound[None], path, self.encoding, self._rate, self._replace)
        return [load(path)[0] for path in self._paths]

    def finish(self, rows: Sequence[Mapping[str, Cell]]) -> None:
        """Write the index, with a row for each sound."""
        text = io.StringIO()
        table = csv.writer(text)
        table.writerow(["path", "step", *rows[0], "format_version"])
        for number, (path, row) in enumerate(zip(self._paths, rows, strict=True), 1):
            table.writerow([path.name, number, *map(_text, row.values()), FORMAT_VERSION])
        sound_files.check_free(self._index, self._replace)
        with replacing(self._index) as file:
            file.write(text.getvalue().encode())
        say(f"wrote {counted(len(rows), 'sound')} and {self._index}")
        if others := self._left_over():
            say(f"warning: the index does not list what an earlier series left: {others}")

    def _left_over(self) -> str:
        return ", ".join(
            path.name
            for path in sorted(self._index.parent.iterdir())
            if re.fullmatch(rf"{self._stem}_\d+", path.stem) and path not in self._paths
        )


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.7g}"
    return "" if cell is None else as_text(printable(str(cell)))
