"""Published models of timbre as PyTorch layers."""

import lazy_loader

from timbre_torch.core import moved
from timbre_torch.core.version import VERSION as __version__  # noqa: F401

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
moved.install()
