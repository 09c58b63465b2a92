"""Defaults that the command's help shows. They live apart so that it need not import torch."""

SET_NAMES = ("auditory", "toolbox", "cqt", "tract", "mps", "psychoacoustic")
"""The keys of ``features.SETS``."""

DEFAULT_SAMPLE_RATE = 44100
LONGEST_WHOLE = 600
"""The seconds that are analysed without a window. The models need about 5 MB for each."""

# Of finding notes.
MIN_DURATION, DYNAMIC_RANGE = 0.08, 40.0

# Of steering.
TOLERANCE, MAX_GAIN_DB, STEPS = 0.01, 24.0, 200
