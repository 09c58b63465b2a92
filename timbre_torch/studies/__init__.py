"""The papers' experiments."""

import lazy_loader

_EXTRA = {"pandas", "scipy", "sklearn", "threadpoolctl"}
_import, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    try:
        return _import(name)
    except ModuleNotFoundError as error:
        if (missing := str(error.name).partition(".")[0]) not in _EXTRA:
            raise
        raise ImportError(
            f"{name} needs {missing}; install it with: pip install 'timbre-torch[studies]'"
        ) from error
