"""Notes as Audacity's labels. The format is described in docs/extraction-formats.md."""

from collections.abc import Iterable
from pathlib import Path

from timbre_torch.corpus.storage.atomic import replacing


def write_labels(path: Path, notes: Iterable[tuple[float, float]]) -> None:
    """Six decimals, as Audacity writes, name the sample at any audio rate."""
    with replacing(path) as file:
        for number, (start, end) in enumerate(notes, 1):
            file.write(f"{start:.6f}\t{end:.6f}\tnote {number}\n".encode())
