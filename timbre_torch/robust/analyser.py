"""The summary of the sound inside an item."""

from collections.abc import Sequence
from typing import cast

from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.analyser import Analyser
from timbre_torch.core.batch import Batch, Lengths, as_batch
from timbre_torch.core.checks import check_flag


class RobustAnalyser(Analyser):
    """An analyser whose summary can leave out how a sound was recorded and cut."""

    def summary(
        self,
        waveform: Tensor,
        lengths: Lengths = None,
        *,
        names: Sequence[str] | None = None,
        robust: bool = False,
    ) -> Tensor:
        """Map a waveform (..., time) to (..., feature), in the order of `summary_names`.

        With `names`, only those features are returned, and what they do not need is not computed.
        With `robust`, the features ignore the silence around the sound, faint noise and gain.
        """
        if not check_flag("robust", robust):
            return super().summary(waveform, lengths, names=names)
        names = self._check_names(names)
        return self._robust_summary(
            sound_in(waveform, lengths, cast(float, self.sample_rate)), names
        )

    def _robust_summary(self, sound: Batch, names: list[str]) -> Tensor:
        table = self._summarise(sound.data, sound.lengths, names=names, robust=True)
        return sound.unflatten(self._with_unused_parameters(table))

    def _summarise(
        self, waveform: Tensor, lengths: Tensor | None, *, names: list[str], robust: bool = False
    ) -> Tensor:
        """With `robust`, the items are those of `sound_in`."""
        raise NotImplementedError


def sound_in(waveform: Tensor, lengths: Lengths, sample_rate: float) -> Batch:
    """Each item from its sound's onset to its sound's end."""
    batch = as_batch(waveform, lengths)
    return Batch(*ops.isolate(batch.data, sample_rate=sample_rate), batch.leading, batch.bad)
