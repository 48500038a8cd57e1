"""The errors that all readers share."""

import importlib
from types import ModuleType


class NotData(ValueError):
    """A file holds no table of the kind that is wanted. In a folder, such a file is passed over."""


def require(package: str, purpose: str) -> ModuleType:
    """Import a package of the `data` extra, or say how to get it."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise ValueError(f"{purpose} needs {package}; run: pip install 'scpf-env[data]'") from None


def quoted(text: str) -> str:
    """A user's text, short and on one line, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
