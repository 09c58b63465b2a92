"""Train an instrument classifier together with its auditory front end.

python -m examples.fine_tune [FILE]

It learns from one source's recordings and is tested on other sources'. The notes come from
data/notes in the folder that TIMBRE_TORCH_DATA names. The trained front end is saved in FILE, by
default front_end.pt, for ``timbre-torch extract --layer``.
"""

import csv
import os
import sys
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.utils.data import DataLoader

import timbre_torch as tt

RATE, EPOCHS = 16000, 20
# Those that two sources recorded. Iowa has no saxophone, so that is learned from Karoryfer's.
INSTRUMENTS = (
    *("cello", "clarinet", "flute", "guitar", "marimba"),
    *("piano", "saxophone", "trumpet", "tuba", "violin"),
)
TRAINING_SOURCES = ("iowa", "karoryfer")

Notes = list[tuple[Tensor, int]]


def read_notes() -> tuple[Notes, Notes]:
    """The first second of each note and its label, for training and for testing."""
    data = Path(os.environ.get("TIMBRE_TORCH_DATA", Path(__file__).parents[2] / "shared"))
    index = data / "data" / "notes" / "index.csv"
    if not index.is_file():
        raise SystemExit(f"{index} is missing; set TIMBRE_TORCH_DATA to the data's folder")
    training, test = [], []
    for row in csv.DictReader(index.read_text("utf-8").splitlines()):
        if row["instrument"] in INSTRUMENTS:
            waveform = tt.load(index.parent / row["path"], sample_rate=RATE)[0][:RATE]
            part = training if row["source"] in TRAINING_SOURCES else test
            part.append((waveform / waveform.abs().max(), INSTRUMENTS.index(row["instrument"])))
    return training, test


def collate_excerpts(notes: Notes) -> tuple[Tensor, Tensor, Tensor]:
    """Cut each note off at random, after 0.4 to 0.8 s."""
    ends = torch.randint(int(0.4 * RATE), int(0.8 * RATE), (len(notes),))
    return tt.collate([(note[:end], label) for (note, label), end in zip(notes, ends, strict=True)])


class Classifier(nn.Module):
    """Three convolutions over a spectrogram of 65 channels, and a mean over time."""

    def __init__(self, front_end: nn.Module) -> None:
        super().__init__()
        self.front_end = front_end
        self.standardise = nn.BatchNorm1d(65)
        self.convolutions = nn.ModuleList(
            nn.Conv2d(inputs, outputs, 5, stride=2, padding=2)
            for inputs, outputs in [(1, 16), (16, 32), (32, 32)]
        )
        self.decide = nn.Sequential(nn.Dropout(0.3), nn.Linear(32 * 9, len(INSTRUMENTS)))

    def forward(self, waveforms: Tensor, lengths: Tensor) -> Tensor:
        frames = self.front_end(waveforms, lengths).mT
        valid = torch.arange(frames.shape[1]) < self.front_end.frame_lengths(lengths)[:, None]
        # Padding must enter neither the statistics nor the mean.
        maps = torch.zeros_like(frames).index_put((valid,), self.standardise(frames[valid]))
        maps, valid = maps.mT[:, None], valid[:, None, None]
        for convolution in self.convolutions:
            valid = valid[..., ::2]
            maps = convolution(maps).relu() * valid
        return self.decide((maps.sum(-1) / valid.sum(-1)).flatten(1))


def train(model: Classifier, notes: Notes, epochs: int = EPOCHS) -> None:
    loader = DataLoader(notes, batch_size=16, shuffle=True, collate_fn=collate_excerpts)
    optimiser = torch.optim.Adam(model.parameters(), lr=2e-3)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, epochs * len(loader))
    rarity = 1 / torch.tensor([label for _, label in notes]).bincount(minlength=len(INSTRUMENTS))
    model.train()
    for _ in range(epochs):
        for waveforms, lengths, labels in loader:
            optimiser.zero_grad()
            F.cross_entropy(model(waveforms, lengths), labels, weight=rarity).backward()
            optimiser.step()
            schedule.step()


@torch.no_grad()
def accuracy(model: Classifier, notes: Notes) -> float:
    """The share of right answers, averaged over instruments."""
    model.eval()
    loader = DataLoader(notes, batch_size=16, collate_fn=tt.collate)
    answers = torch.cat([model(waveforms, lengths).argmax(-1) for waveforms, lengths, _ in loader])
    labels = torch.tensor([label for _, label in notes])
    shares = [(answers[labels == label] == label).float().mean() for label in labels.unique()]
    return float(torch.stack(shares).mean())


def main(output: str = "front_end.pt") -> None:
    torch.manual_seed(0)
    training, test = read_notes()
    model = Classifier(tt.AuditorySpectrogram(RATE, trainable=True))
    print(f"Training on {len(training)} notes, which takes a few minutes", flush=True)
    train(model, training)
    print(f"Accuracy on {len(test)} notes from other sources: {accuracy(model, test):.1%}")
    for name, quantity in tt.learned_quantities(model.front_end).items():
        before, after = quantity.initial.flatten(), quantity.value.flatten()
        most = (after / before).log().abs().argmax()
        unit = "" if quantity.unit == "1" else f" {quantity.unit}"
        print(f"{name}: the largest move is from {before[most]:.4g} to {after[most]:.4g}{unit}")
    tt.save_layer(model.front_end, output)
    print(f"Saved the front end; try: timbre-torch extract FOLDER --layer {output} -o t.parquet")


if __name__ == "__main__":
    main(*sys.argv[1:2])
