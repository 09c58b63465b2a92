"""The stimuli of the bubbles experiment (Thoret et al., 2016, sections 4.2 and 4.4)."""

import io
import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
import torch
from torch import Tensor
from tqdm import tqdm

from timbre_torch.core.checks import check_count, check_flag, check_range
from timbre_torch.corpus.audio.segments import resample
from timbre_torch.corpus.inputs.entries import absolute
from timbre_torch.corpus.problems import AnyPath
from timbre_torch.corpus.storage.atomic import prepare_folder, replacing
from timbre_torch.mps.bubble import GRID, bubble_grid
from timbre_torch.mps.filter import ModulationFilter
from timbre_torch.studies.data.feature_tables import with_features
from timbre_torch.studies.data.sounds import INDEX, Labels, Sounds, check_column, labelled
from timbre_torch.studies.data.waveforms import fit_length, read_waveforms
from timbre_torch.studies.estimators.baselines import torchaudio

FORMAT_VERSION = 1
NOTE, _FADE = 0.5, 0.05  # seconds
_ONSET = 0.01  # of the peak
_LOUDNESS, _CEILING = -26.0, 0.99  # LUFS, and the highest peak
_AUDIBLE_RETUNING = 3  # semitones
_PITCH = "toolbox.harmonic.f0.median"


def write_bubble_stimuli(
    sounds: Sounds,
    folder: AnyPath,
    labels: Labels = "folder",
    *,
    pitches: Sequence[float] = (54, 60, 66),
    sample_rate: int = 44100,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Write each instrument's arpeggio and its 96 filtered versions, for a listening test.

    For each pitch, an instrument's nearest note is retuned to it by resampling, and cut to 0.5 s
    from its onset with a fade of 50 ms. All notes, and then all files, get the same loudness
    by ITU-R BS.1770. The files are 24-bit WAV, and ``index.csv`` lists them.

    Args:
        sounds: Single notes; see `list_sounds`. Their pitch is the column ``midi``, if there is
            one, and is otherwise measured.
        folder: Where to write.
        labels: The name of a column, or one instrument a sound.
        pitches: MIDI numbers; by default the paper's F#3, C4 and F#4.
        sample_rate: Of the files, in hertz.
        overwrite: Replace files of the same names.

    Returns:
        One row a file: ``path``; ``stimulus``, the instrument; the bubble's ``scale`` and ``rate``,
        NaN for the unfiltered arpeggio; and the recordings ``note_1`` and so on that it came from.
    """
    pitches = [check_range("pitches", pitch, 0, 127) for pitch in np.ravel(pitches).tolist()]
    check_count("the number of pitches", len(pitches), 1, 100)
    keep = ModulationFilter(check_count("sample_rate", sample_rate, 8000, 192_000))
    table, labels = labelled(sounds, labels)
    folder, instruments = Path(folder), sorted(set(table[labels]))
    names = {one: _file_names(number, one) for number, one in enumerate(instruments, 1)}
    if not check_flag("overwrite", overwrite):
        for name in (INDEX, *(name for files in names.values() for name in files)):
            if (folder / name).exists():
                raise FileExistsError(f"{folder / name} exists; allow it with overwrite=True")
    prepare_folder(folder)

    table, rows, stimuli = _with_pitch(table), [], []
    for instrument in tqdm(instruments, unit="instrument", disable=None, leave=False):
        own = table[table[labels] == instrument]
        notes = own.iloc[[(own["midi"] - pitch).abs().argmin() for pitch in pitches]]
        arpeggio = _arpeggio(notes, pitches, sample_rate)
        with torch.no_grad():
            filtered = keep(arpeggio, mask=bubble_grid())
        stimuli += [_at_loudness(one, sample_rate) for one in (arpeggio, *filtered)]
        sources = {f"note_{at}": absolute(path) for at, path in enumerate(notes["path"], 1)}
        for name, (scale, rate) in zip(names[instrument], [(np.nan,) * 2, *GRID], strict=True):
            rows.append({"path": name, "stimulus": instrument, "scale": scale, "rate": rate})
            rows[-1] |= sources
    index = pd.DataFrame(rows)
    _write(folder, index, stimuli, sample_rate)
    return index.assign(path=[str(folder / name) for name in index["path"]])


def _file_names(number: int, instrument: object) -> list[str]:
    """The number tells apart labels that differ only in what a file's name cannot hold."""
    stem = f"{number}_" + re.sub(r"\W+", "_", str(instrument))[:40]
    return [f"{stem}.wav", *(f"{stem}_scale{scale:g}_rate{rate:g}.wav" for scale, rate in GRID)]


def _with_pitch(table: pd.DataFrame) -> pd.DataFrame:
    if "midi" in table:
        check_column(table, "midi")
        if not pd.api.types.is_numeric_dtype(table["midi"]):
            raise ValueError(f"the column 'midi' must hold numbers, got {table['midi'].iloc[0]!r}")
        return table
    table = with_features(table, [_PITCH])
    return table.assign(midi=69 + 12 * np.log2(table[_PITCH].clip(lower=1) / 440))


def _arpeggio(notes: pd.DataFrame, pitches: Sequence[float], sample_rate: int) -> Tensor:
    length = round(NOTE * sample_rate)
    to_the_end = torch.arange(length, 0, -1) / (_FADE * sample_rate)
    fade = torch.sin(math.pi / 2 * to_the_end.clamp_max(1)) ** 2
    parts, waveforms = [], read_waveforms(notes, sample_rate)
    for note, path, shift in zip(waveforms, notes["path"], pitches - notes["midi"], strict=True):
        if abs(shift) > _AUDIBLE_RETUNING:
            warnings.warn(
                f"{path} is retuned by {shift:+.0f} semitones, which changes its timbre; add "
                "nearer notes or choose other pitches",
                stacklevel=3,
            )
        note = note[(note.abs() >= _ONSET * note.abs().max()).int().argmax() :]
        retuned = resample(note.numpy(), sample_rate * 2 ** (shift / 12), sample_rate)
        parts.append(
            _at_loudness(fit_length(torch.from_numpy(retuned), length) * fade, sample_rate)
        )
    return torch.cat(parts)


def _at_loudness(sound: Tensor, sample_rate: int) -> Tensor:
    # torchaudio's filters clip at ±1, and its gate drops what is too faint.
    sound = sound * (0.25 / sound.abs().max())
    loudness = float(torchaudio().functional.loudness(sound[None], sample_rate))
    return sound * math.pow(10, (_LOUDNESS - loudness) / 20)


def _write(folder: Path, index: pd.DataFrame, stimuli: list[Tensor], sample_rate: int) -> None:
    gain = min(1, _CEILING / max(float(sound.abs().max()) for sound in stimuli))
    # The index comes last, so that it never lists a file of another run.
    (folder / INDEX).unlink(missing_ok=True)
    for name, sound in zip(index["path"], stimuli, strict=True):
        encoded = io.BytesIO()
        soundfile.write(encoded, (gain * sound).numpy(), sample_rate, "PCM_24", format="WAV")
        with replacing(folder / name) as file:
            file.write(encoded.getvalue())
    with replacing(folder / INDEX) as file:
        index.assign(format_version=FORMAT_VERSION).to_csv(file, index=False)
