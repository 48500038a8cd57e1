"""The figures that the studies have stored for the manual, each with the version that it was measured on.

A study in benchmarks/studies/ stores a figure by giving its row a key. `study_blocks.py` says where each is shown.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

STORED = Path(__file__).with_name("studies.json")

Figure = dict[str, Any]  # value, interval and version


def read_figures() -> dict[str, Figure]:
    return json.loads(STORED.read_text(encoding="utf-8"))


def store_figures(measured: dict[str, Figure]) -> None:
    """Replace the stored figures that have these keys, and keep the others."""
    figures = read_figures() | measured
    entries = ",\n".join(f"  {json.dumps(key)}: {json.dumps(figures[key])}" for key in sorted(figures))
    STORED.write_text(f"{{\n{entries}\n}}\n", encoding="utf-8")


class Show:
    """Turns stored figures into text, and notes which were shown. `marks` has the sign that follows each version's."""

    def __init__(self, figures: dict[str, Figure], marks: dict[str, str] | None = None) -> None:
        self.figures = figures
        self.marks = marks or {}
        self.shown: list[str] = []

    def __call__(self, key: str, spec: str) -> str:
        """One figure, in the format `spec`."""
        return self.span([key], spec)

    def span(self, keys: Iterable[str], spec: str) -> str:
        """The range of some figures, or one number if its ends read the same."""
        keys = list(keys)
        values = [self.figures[key]["value"] for key in keys]
        ends = dict.fromkeys(format(end, spec) for end in (min(values), max(values)))
        return self._marked("–".join(ends), keys)

    def with_margin(self, key: str, spec: str) -> str:
        """One figure, and half the width of its 95% interval."""
        low, high = self.figures[key]["interval"]
        return self._marked(f"{self.figures[key]['value']:{spec}} ± {(high - low) / 2:{spec}}", [key])

    def _marked(self, text: str, keys: list[str]) -> str:
        self.shown += keys
        mark = max(self.marks.get(self.figures[key]["version"], "") for key in keys)
        return f"{text} {mark}".rstrip()


Block = Callable[[Show], str]


def keys_of(block: Block, figures: dict[str, Figure]) -> list[str]:
    """Return the keys of the figures that a block shows."""
    show = Show(figures)
    block(show)
    return show.shown


def written(block: Block, figures: dict[str, Figure]) -> str:
    """Return a block's text, and after it the versions that its figures were measured on."""
    # The most common version needs no mark, the next gets one dagger, and so on.
    versions = Counter(figures[key]["version"] for key in keys_of(block, figures))
    marks = {version: "†" * rank for rank, (version, _) in enumerate(versions.most_common())}
    note = " ".join(f"{mark} Measured with version {version}.".lstrip() for version, mark in marks.items())

    text = block(Show(figures, marks)).rstrip()
    ends_in_table = text.endswith("|")
    return f"{text}\n\n{note}\n" if ends_in_table else f"{text}\n{note}\n"
