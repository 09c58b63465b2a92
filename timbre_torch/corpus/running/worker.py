"""From tasks to rows. Every engine runs this, on each of its devices."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from timbre_torch import ops
from timbre_torch.corpus.audio.batching import Clip, decode_batches
from timbre_torch.corpus.models import Frames
from timbre_torch.corpus.problems import Problem, printable
from timbre_torch.corpus.running.messages import Key, Report, Row, Task
from timbre_torch.corpus.running.prefetch import chain_ahead
from timbre_torch.corpus.settings import Settings
from timbre_torch.corpus.storage.frames import frames_name, save_frames

# The seconds of sound in a batch, and the threads that decode.
_ON_CPU, _ON_ACCELERATOR = (30, 2), (120, 4)
# Only CUDA's own allocator raises a class that says so.
_OUT_OF_MEMORY = (
    "out of memory",
    "allocate memory",
    "not enough memory",
    "alloc_failed",
    "cufft_internal_error",  # there was no room for a plan
    "invalid buffer size",  # one array is too large for an Apple GPU
)


class Trouble(NamedTuple):
    cause: str
    is_failure: bool


def upload(waveforms: list[NDArray[np.float32]], device: torch.device) -> torch.Tensor:
    """A padded batch on the device. From pinned memory, CUDA takes it while the host goes on."""
    is_cuda, longest = device.type == "cuda", max(map(len, waveforms))
    batch = torch.zeros(
        len(waveforms), longest, dtype=torch.float32, device="cpu", pin_memory=is_cuda
    )
    for row, waveform in zip(batch, waveforms, strict=True):
        row[: len(waveform)] = torch.from_numpy(waveform)
    return batch.to(device, non_blocking=is_cuda)


def _release_memory(device: torch.device) -> None:
    """cuFFT makes its plans in the memory that PyTorch's allocator has not claimed."""
    if device.type == "cuda":
        with torch.cuda.device(device):
            torch.backends.cuda.cufft_plan_cache.clear()
        torch.cuda.empty_cache()
    elif device.type == "mps":
        torch.mps.empty_cache()


class Worker:
    def __init__(self, settings: Settings, device: torch.device) -> None:
        self._settings, self._device = settings, device
        self._model = settings.build_model()
        self._model.layer.to(device)
        self._capacity = float("inf")
        """The samples that a batch may hold, as far as running out of memory has taught."""

    @cached_property
    def _on_cpu(self) -> "Worker":
        """For the sounds that do not fit on an accelerator even alone."""
        return Worker(self._settings, torch.device("cpu"))

    def run(
        self, tasks: Iterable[Task], *, decode_ahead: bool = True
    ) -> Generator[Report, None, None]:
        """A report for each batch. The next batches are decoded meanwhile.

        Without `decode_ahead`, a task is taken only once the one before it is finished.
        """
        seconds, threads = _ON_CPU if self._device.type == "cpu" else _ON_ACCELERATOR
        decoders = (decode_batches(task, self._settings, seconds) for task in tasks)
        remarks: dict[Key, dict[bool, Problem]] = {}  # a warning and a failure at most
        with closing(chain_ahead(decoders, threads if decode_ahead else 1)) as batches:
            for clips, outcomes in batches:
                rows = []
                for clip, result in self._analyse(clips):
                    if isinstance(result, Row):
                        rows.append(result)
                    else:
                        key, file = clip.place[0], clip.file
                        problem = Problem(file.path, file.spans[key], *result)
                        remarks.setdefault(key, {})[problem.is_failure] = problem
                for key, problems in outcomes:
                    problems += remarks.pop(key, {}).values()
                    # Of a span that has no row, only the first cause matters.
                    problems[:] = [one for one in problems if one.is_failure][:1] or problems
                yield Report(rows, outcomes)

    def _analyse(self, clips: list[Clip]) -> Iterator[tuple[Clip, Row | Trouble]]:
        """Each clip with its row, and with what went wrong."""
        while clips:
            longest = max(len(clip.waveform) for clip in clips)
            part = clips[: max(1, int(min(len(clips), self._capacity / longest)))]
            computed = self._compute(part)
            if computed is None:
                _release_memory(self._device)
            if computed is None and len(part) > 1:
                self._capacity = len(part) * max(len(clip.waveform) for clip in part) / 2
                continue
            clips = clips[len(part) :]
            for item, clip in enumerate(part):
                if computed is None:
                    yield from self._too_long(clip)
                elif not np.isfinite(values := computed[0][item]).all():
                    loudest = np.abs(clip.waveform).max()
                    cause = f"its features overflow; its samples reach {loudest:.3g}"
                    yield clip, Trouble(cause, True)
                else:
                    frames = self._save_frames(clip, computed[1], item)
                    features = values.astype("<f4").tobytes()
                    yield (
                        clip,
                        Row(*clip.place, clip.first, clip.length, clip.rate, frames, features),
                    )

    def _too_long(self, clip: Clip) -> Iterator[tuple[Clip, Row | Trouble]]:
        cause = f"its {clip.length / clip.rate:.3g} s do not fit in {self._device} memory"
        if self._device.type == "cpu":
            yield clip, Trouble(f"{cause}; cut it into shorter segments with --window", True)
        else:
            yield clip, Trouble(f"{cause}, so the CPU analysed it", False)
            yield from self._on_cpu._analyse([clip])

    def _compute(self, clips: list[Clip]) -> tuple[NDArray[np.float32], dict[str, Frames]] | None:
        """The features (item, feature) and the frames, or None if memory runs out."""
        lengths = [len(clip.waveform) for clip in clips]
        try:
            with torch.inference_mode(), ops.shared_fft_plans(self._device.type != "cpu"):
                batch = upload([clip.waveform for clip in clips], self._device)
                with_frames = self._settings.frames is not None
                rows, frames = self._model.analyse(batch, lengths, with_frames=with_frames)
                return rows.numpy(), frames
        except (torch.OutOfMemoryError, MemoryError):
            return None
        except RuntimeError as error:
            if any(words in str(error).lower() for words in _OUT_OF_MEMORY):
                return None
            raise

    def _save_frames(self, clip: Clip, tracks: dict[str, Frames], item: int) -> str | None:
        settings = self._settings
        if settings.frames is None:
            return None
        about = {
            "path": printable(clip.file.path),
            "start": clip.first / clip.rate,
            "end": (clip.first + clip.length) / clip.rate,
            "channel": clip.place[2] if settings.cutting.channels == "each" else None,
            "settings": settings.record(),
        }
        path = Path(settings.frames, frames_name(clip.file.location, about))
        save_frames(settings.working_folder / path, tracks, item, len(clip.waveform), about)
        return printable(path)
