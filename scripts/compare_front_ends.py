"""Train the classifier of examples/fine_tune.py behind three front ends, over several seeds.

python -m scripts.compare_front_ends [--seeds 5]
"""

import argparse
import statistics
import time

import torch
import torchaudio
from torch import Tensor, nn

import timbre_torch as tt
from examples.fine_tune import RATE, Classifier, accuracy, read_notes, train

HOP = RATE // 100


class LogMel(nn.Module):
    """torchaudio's mel spectrogram with the auditory spectrogram's channel count and frames."""

    def __init__(self) -> None:
        super().__init__()
        self.mel = torchaudio.transforms.MelSpectrogram(
            RATE, n_fft=512, hop_length=HOP, f_min=20, n_mels=65, pad_mode="constant"
        )

    def forward(self, waveforms: Tensor, lengths: Tensor) -> Tensor:
        return (self.mel(waveforms) + 1e-6).log()

    def frame_lengths(self, lengths: Tensor) -> Tensor:
        return (lengths - 1) // HOP + 1


FRONT_ENDS = {
    "log-mel": LogMel,
    "frozen": lambda: tt.AuditorySpectrogram(RATE),
    "trained": lambda: tt.AuditorySpectrogram(RATE, trainable=True),
}


def print_moves(front_ends: list[nn.Module]) -> None:
    """How far each quantity moved, over all channels and seeds."""
    readings = [tt.learned_quantities(front_end) for front_end in front_ends]
    for name, (_, initial, low, high, unit) in readings[0].items():
        values = torch.stack([reading[name].value for reading in readings])
        moves = (values / initial - 1).abs()
        print(
            f"{name} ({unit}): moved by {moves.median():.1%} (median) and {moves.max():.1%} (most);"
            f" from {initial.min():.4g} to {initial.max():.4g} before,"
            f" from {values.min():.4g} to {values.max():.4g} after;"
            f" {int((~((low < values) & (values < high))).sum())} of {values.numel()} at a bound"
        )
    swaps = [int((front_end.center_frequencies.diff() <= 0).sum()) for front_end in front_ends]
    print("neighbouring centres out of order, by seed:", *swaps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    if seeds < 2:
        parser.error("--seeds must be at least 2, to give a spread")
    torch.set_num_threads(1)
    training, test = read_notes()
    print(f"{len(training)} notes for training and {len(test)} for testing")
    scores: dict[str, list[float]] = {name: [] for name in FRONT_ENDS}
    trained = []
    for seed in range(seeds):
        for name, build in FRONT_ENDS.items():
            # The front ends draw nothing, so a seed gives all three the same start and batches.
            torch.manual_seed(seed)
            model, start = Classifier(build()), time.process_time()
            train(model, training)
            seconds = time.process_time() - start
            scores[name].append(accuracy(model, test))
            print(
                f"seed {seed}, {name}: {scores[name][-1]:.1%} on the test notes, "
                f"{accuracy(model, training):.1%} on the training notes, {seconds:.0f} CPU s",
                flush=True,
            )
            if name == "trained":
                trained.append(model.front_end)
    for name, shares in scores.items():
        print(f"{name}: {statistics.mean(shares):.1%}, SD {statistics.stdev(shares):.1%}")
    print_moves(trained)


if __name__ == "__main__":
    main()
