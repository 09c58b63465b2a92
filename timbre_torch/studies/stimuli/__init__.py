"""The sounds of experiments."""

from timbre_torch.core.moved import moved_names
from timbre_torch.mps.bubble import bubble_grid as bubble_grid

__getattr__ = moved_names(__name__)  # this was once a module
