"""The loudness of each sound of a morph."""

from dataclasses import dataclass

from torch import Tensor

from timbre_torch.psychoacoustics.loudness.matching import (
    LEAST_SONE,
    MOST_SONE,
    loudness_by,
    matching_gains,
)
from timbre_torch.psychoacoustics.loudness.model import Loudness

_ROOM = 0.999  # for the error of matching


@dataclass(frozen=True)
class Meter:
    """The highest loudness of sounds (time,), as `match_loudness` takes it."""

    loudness: Loudness

    def __call__(self, sound: Tensor) -> float:
        return loudness_by("max", sound[None], None, loudness=self.loudness).item()

    def checked(self, name: str, sound: Tensor) -> float:
        if not LEAST_SONE <= (sone := self(sound)) <= MOST_SONE:
            fault = "inaudible" if sone < LEAST_SONE else "too loud"
            raise ValueError(
                f"{name} is {fault}, at {sone:.2g} sone; give the full_scale_db at which it plays"
            )
        return sone

    def at(self, sone: float, sound: Tensor) -> Tensor:
        target = sound.new_tensor([sone])
        return sound * matching_gains(
            sound[None], None, target, loudness=self.loudness, measure="max"
        )

    def within(self, max_peak: float, sounds: list[Tensor], *, equal: bool) -> list[Tensor]:
        """Turned down together. One gain would part `equal` loudnesses, so they match anew."""
        rooms = [max_peak / sound.abs().max().item() for sound in sounds]
        if min(rooms) >= 1:
            return sounds
        if not equal:
            return [_ROOM * min(rooms) * sound for sound in sounds]
        sone = min(self(_ROOM * room * sound) for room, sound in zip(rooms, sounds, strict=True))
        return [self.at(sone, sound) for sound in sounds]
