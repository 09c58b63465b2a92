"""Judging results against the samples that a release gave."""

from fnmatch import fnmatchcase

import torch

from tests.release.corrections import CORRECTED_RESULTS

# Of each output's own peak. A fused kernel may be off by 1e-3; a fault of 1 % must show.
TOLERANCE = 3e-3


def is_corrected(label):
    return any(fnmatchcase(label, pattern) for pattern in CORRECTED_RESULTS)


def departures(outputs, samples, prefix):
    """A line for each output that is not the release's."""
    found = []
    for name, sample in samples.items():
        label = f"{prefix}/{name}"
        if name not in outputs:
            found.append(f"{label} is missing")
        elif (shape := list(outputs[name].shape)) != sample["shape"]:
            found.append(f"{label} has the shape {shape}, not {sample['shape']}")
        elif sample["at"] and not is_corrected(label):
            values = outputs[name].detach().flatten()[sample["at"]].double()
            expected = torch.tensor(sample["values"], dtype=torch.float64)
            error, peak = (values - expected).abs().max(), expected.abs().max()
            if not error <= TOLERANCE * peak:
                found.append(f"{label} is off by {error:.2e} with a peak of {peak:.2e}")
    return found


def assert_as_released(outputs, samples, prefix):
    found = departures(outputs, samples, prefix)
    assert not found, "\n".join(found)
