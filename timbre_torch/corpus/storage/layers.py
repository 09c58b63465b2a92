"""A layer in one file. The format is described in docs/fine-tuning.md."""

import io
import pickle
import zipfile
import zlib
from pathlib import Path

import torch
from torch import nn

from timbre_torch.core.layer import Layer
from timbre_torch.core.version import VERSION
from timbre_torch.corpus.problems import AnyPath, printable
from timbre_torch.corpus.storage.atomic import prepare_folder, replacing
from timbre_torch.corpus.storage.versions import check_version
from timbre_torch.training.blueprint import describe, rebuild

FORMAT_VERSION = 1
_FORMAT = "timbre-torch layer"
_UNREADABLE = (
    *(zipfile.BadZipFile, zlib.error, pickle.UnpicklingError),
    *(EOFError, OSError, OverflowError, RuntimeError, ValueError),
)


def save_layer(layer: nn.Module, path: AnyPath) -> None:
    """Write a layer's class, options and weights to one file, for `load_layer` and `extract`.

    The file also keeps float64, what was frozen, and stages that were replaced by other layers of
    this library. It does not keep hooks. An earlier file is replaced only by a whole one.

    Raises:
        TypeError: It is not a layer of this library, but a model or a class of your own.
        ValueError: It would not come back as it is, as when a stage is a module of your own.

    Example:
        >>> import tempfile, timbre_torch as tt
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save_layer(tt.CQT(16000, hop=0.02, trainable=True), f"{folder}/cqt.pt")
        ...     load_layer(f"{folder}/cqt.pt").frame_rate
        50.0
    """
    content = pack_layer(layer)
    prepare_folder(Path(path).parent)
    with replacing(Path(path)) as file:
        file.write(content)


def load_layer(path: AnyPath) -> Layer:
    """The layer that `save_layer` wrote, on the CPU. Nothing in the file is run as code.

    Raises:
        ValueError: The file is damaged, or `save_layer` did not write it.
        OSError: It cannot be read, or a later release wrote it in a newer format.
    """
    return unpack_layer(Path(path).read_bytes(), Path(path))


def pack_layer(layer: nn.Module) -> bytes:
    header = {"format": _FORMAT, "format_version": FORMAT_VERSION, "library_version": VERSION}
    torch.save(header | describe(layer), file := io.BytesIO())
    return file.getvalue()


def unpack_layer(content: bytes, source: Path = Path("the layer")) -> Layer:
    try:
        # torch.load does not look at the archive's checksums.
        is_whole = zipfile.ZipFile(io.BytesIO(content)).testzip() is None
        stored = torch.load(io.BytesIO(content), "cpu", weights_only=True) if is_whole else None
    except _UNREADABLE:
        stored = None
    if not isinstance(stored, dict):
        raise ValueError(f"{printable(source)} is damaged, or is not a file that save_layer wrote")
    if stored.get("format") != _FORMAT or not isinstance(stored.get("format_version"), int):
        raise ValueError(
            f"{printable(source)} is not a file that save_layer wrote. If it is a state dict, "
            "build the layer, give it the weights with load_state_dict, and call save_layer"
        )
    check_version(source, stored["format_version"], FORMAT_VERSION)
    try:
        return rebuild(stored)
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        writer = stored.get("library_version")
        hint = (
            "" if writer == VERSION else f"; timbre-torch {writer} wrote it, and this is {VERSION}"
        )
        raise ValueError(f"cannot build the layer in {printable(source)}: {error}{hint}") from error
