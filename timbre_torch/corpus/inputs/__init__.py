"""What to analyse: the entries that folders or a manifest stand for."""

from timbre_torch.core.moved import moved_names

__getattr__ = moved_names(__name__)  # this was once a module
