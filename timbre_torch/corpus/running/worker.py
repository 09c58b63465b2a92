"""From tasks to rows. Every engine runs this, on each of its devices."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from timbre_torch.core.analyser import Track
from timbre_torch.corpus.audio.batching import Clip, decode_batches
from timbre_torch.corpus.problems import Problem, printable
from timbre_torch.corpus.running.messages import Key, Report, Row, Task
from timbre_torch.corpus.running.prefetch import chain_ahead
from timbre_torch.corpus.settings import Settings
from timbre_torch.corpus.storage.frames import compute_tracks, frames_name, save_frames

# The seconds of sound in a batch, and the threads that decode.
_ON_CPU, _ON_ACCELERATOR = (30, 2), (120, 4)
# Only CUDA's own allocator raises a class that says so.
_OUT_OF_MEMORY = ("out of memory", "allocate memory", "not enough memory", "alloc_failed")


def upload(waveforms: list[NDArray[np.float32]], device: torch.device) -> torch.Tensor:
    """A padded batch on the device. From pinned memory, CUDA takes it while the host goes on."""
    is_cuda, longest = device.type == "cuda", max(map(len, waveforms))
    batch = torch.zeros(
        len(waveforms), longest, dtype=torch.float32, device="cpu", pin_memory=is_cuda
    )
    for row, waveform in zip(batch, waveforms, strict=True):
        row[: len(waveform)] = torch.from_numpy(waveform)
    return batch.to(device, non_blocking=is_cuda)


class Worker:
    def __init__(self, settings: Settings, device: torch.device) -> None:
        self._settings, self._device = settings, device
        self._model = settings.build_model().to(device)
        self._capacity = float("inf")
        """The samples that a batch may hold, as far as running out of memory has taught."""

    def run(
        self, tasks: Iterable[Task], *, decode_ahead: bool = True
    ) -> Generator[Report, None, None]:
        """A report for each batch. The next batches are decoded meanwhile.

        Without `decode_ahead`, a task is taken only once the one before it is finished.
        """
        seconds, threads = _ON_CPU if self._device.type == "cpu" else _ON_ACCELERATOR
        decoders = (decode_batches(task, self._settings, seconds) for task in tasks)
        failures: dict[Key, Problem] = {}
        with closing(chain_ahead(decoders, threads if decode_ahead else 1)) as batches:
            for clips, outcomes in batches:
                rows = []
                for clip, result in self._analyse(clips):
                    if isinstance(result, Row):
                        rows.append(result)
                    else:
                        key, file = clip.place[0], clip.file
                        failures[key] = Problem(file.path, file.spans[key], result, True)
                for key, problems in outcomes:
                    problems += [failures.pop(key)] if key in failures else []
                    # Of a span that has no row, only the first cause matters.
                    problems[:] = [one for one in problems if one.is_failure][:1] or problems
                yield Report(rows, outcomes)

    def _analyse(self, clips: list[Clip]) -> Iterator[tuple[Clip, Row | str]]:
        """Each clip with its row, or the cause of its having none."""
        while clips:
            longest = max(len(clip.waveform) for clip in clips)
            part = clips[: max(1, int(min(len(clips), self._capacity / longest)))]
            computed = self._compute(part)
            if computed is None and len(part) > 1:
                self._capacity = len(part) * max(len(clip.waveform) for clip in part) / 2
                continue
            clips = clips[len(part) :]
            for item, clip in enumerate(part):
                if computed is None:
                    size = f"{clip.length / clip.rate:.3g} s do not fit in {self._device} memory"
                    yield clip, f"its {size}; cut it into shorter segments with --window"
                elif not np.isfinite(values := computed[0][item]).all():
                    loudest = np.abs(clip.waveform).max()
                    yield clip, f"its features overflow; its samples reach {loudest:.3g}"
                else:
                    frames = self._save_frames(clip, computed[1], item)
                    features = values.astype("<f4").tobytes()
                    yield (
                        clip,
                        Row(*clip.place, clip.first, clip.length, clip.rate, frames, features),
                    )

    def _compute(self, clips: list[Clip]) -> tuple[NDArray[np.float32], dict[str, Track]] | None:
        """The features (item, feature) and the frames, or None if memory runs out."""
        lengths = [len(clip.waveform) for clip in clips]
        try:
            with torch.inference_mode():
                batch = upload([clip.waveform for clip in clips], self._device)
                features = self._model(batch, lengths).cpu().numpy()
                if self._settings.frames is None:
                    return features, {}
                return features, compute_tracks(self._model, batch, lengths)
        except (torch.OutOfMemoryError, MemoryError):
            return None
        except RuntimeError as error:
            if any(words in str(error).lower() for words in _OUT_OF_MEMORY):
                return None
            raise

    def _save_frames(self, clip: Clip, tracks: dict[str, Track], item: int) -> str | None:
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
