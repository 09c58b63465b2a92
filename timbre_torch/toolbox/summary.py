"""From the descriptors of a sound to the entries of its summary."""

from collections.abc import Mapping, Sequence
from typing import cast

import torch
from torch import Tensor

from timbre_torch import ops
from timbre_torch.core.analyser import Columns, Feature
from timbre_torch.core.lengths import padding_weights
from timbre_torch.dsp.arithmetic import smooth_step
from timbre_torch.robust.weights import Presence, emphasis
from timbre_torch.toolbox import catalogue
from timbre_torch.toolbox.descriptors import weighted
from timbre_torch.toolbox.descriptors.vibrato import vibrato
from timbre_torch.toolbox.pitch.partials import CLEAR_PITCH
from timbre_torch.toolbox.recipes import Representations
from timbre_torch.toolbox.representations.framing import Framing

_PITCH_MARGIN = 0.1  # of strength, to either side of a clear pitch


def summarise(sound: Representations, names: list[str], presence: Presence | None) -> Tensor:
    """(item, name). With `presence`, frames count by what they hold, and otherwise all alike."""
    columns = Columns(names)
    needed = [
        name
        for name, features in catalogue.SUMMARISED.items()
        if columns.need(features, catalogue.FURTHER.get(name, ()))
    ]
    # Representations with the same frames share the work of their statistics.
    groups: dict[tuple[int, int, bool], dict[str, Tensor]] = {}
    for representation, wanted in catalogue.by_representation(needed).items():
        found = sound.descriptors(representation, wanted)
        named = {f"{representation}.{name}": found[name] for name in wanted}
        if numbers := [name for name in named if name in catalogue.GLOBAL]:
            table = torch.stack([named[name] for name in numbers], 1)
            columns.add(_entries(catalogue.SUMMARISED, numbers), table)
        if tracks := {name: x for name, x in named.items() if name not in catalogue.GLOBAL}:
            grid = cast(Framing, sound.toolbox._stage(representation).grid)
            key = grid.period, grid.needs, representation == "harmonic"
            groups.setdefault(key, {}).update(tracks)
    for tracks in groups.values():
        _add_statistics(columns, tracks, sound, presence)
    if columns.need(catalogue.VIBRATO):
        f0, rate = sound.partials.f0, sound.toolbox.harmonic.frame_rate
        present = presence or Presence.of(sound.waveform, sound.lengths, sound.toolbox.sample_rate)
        gate = present.gate(rate, f0.shape[-1]) * _pitched(sound)
        columns.add(catalogue.VIBRATO, vibrato(f0, gate, rate))
    return columns.table()


def _add_statistics(
    columns: Columns, curves: dict[str, Tensor], sound: Representations, presence: Presence | None
) -> None:
    tracks, values = list(curves), torch.stack(list(curves.values()), 1)
    representation = tracks[0].partition(".")[0]
    settings, grid = sound.settings, sound.toolbox._stage(representation).grid
    usual, further = (
        _entries(table, tracks) for table in (catalogue.SUMMARISED, catalogue.FURTHER)
    )
    frames, count = grid.count(sound.lengths), values.shape[-1]
    if presence is None:
        if columns.need(usual):
            table = ops.median_and_iqr(values, frames, settings.quartile_margin, settings.iqr_scale)
            columns.add(usual, table.flatten(1))
        if columns.need(further):
            valid = padding_weights(values, frames)
            columns.add(further, weighted.further_statistics(values, valid, valid).flatten(1))
        return
    gate = presence.gate(grid.frame_rate, count)[:, None] * padding_weights(values, frames)
    if representation == "harmonic":
        gate = gate * _pitched(sound)[:, None]
    weights = gate * emphasis(count, grid.frame_rate, values)
    # With less than one frame to go by, the statistics fade to 0.
    evidence = smooth_step(2 * gate.sum(-1))
    if columns.need(usual):
        columns.add(usual, weighted.median_and_iqr(values, weights).flatten(1) * evidence)
    if columns.need(further):
        columns.add(
            further, weighted.further_statistics(values, weights, gate).flatten(1) * evidence
        )


def _pitched(sound: Representations) -> Tensor:
    return smooth_step((sound.partials.pitch_strength - CLEAR_PITCH) / (2 * _PITCH_MARGIN) + 0.5)


def _entries(table: Mapping[str, Sequence[Feature]], descriptors: list[str]) -> list[Feature]:
    return [feature for name in descriptors for feature in table[name]]
