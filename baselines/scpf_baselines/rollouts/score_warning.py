"""The warning through which an evaluation of any game passes on its notes."""

from __future__ import annotations

import warnings
from collections.abc import Iterable


class ScoreWarning(UserWarning):
    """One of the `notes` of an evaluation."""


def warn_of(notes: Iterable[str]) -> None:
    """Warn whoever called the function that calls this, once for each distinct note."""
    for note in dict.fromkeys(notes):
        warnings.warn(note, ScoreWarning, stacklevel=3)
