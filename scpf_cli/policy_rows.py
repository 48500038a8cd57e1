"""A figure with a row for each policy across some panels, in which each slice has its own mark."""

from __future__ import annotations

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from scpf_env import Scenario
from scpf_env.rendering import plain, slice_names
from scpf_env.rendering.figures import style
from scpf_env.support import write_whole

LEGEND_COLUMNS = 4
LABEL_WIDTH = 36


class PolicyRows:
    """Make it, draw on it and save it within `style.house_style()`.

    Attributes:
        panels: their axes, from left to right. Row i of each is at the height i.
    """

    def __init__(self, scenario: Scenario, labels: Sequence[str], title: str, panels: int) -> None:
        slices = scenario.num_slices
        legend_rows = -(-slices // LEGEND_COLUMNS)
        self._figure = style.new_figure(120 + 20 * legend_rows + len(labels) * min(24 + 12 * slices, 160))
        self._figure.set_layout_engine("constrained")
        self._figure.suptitle(title, weight="bold")
        self.panels: list[Axes] = list(self._figure.subplots(1, panels, sharey=True))

        self.panels[0].set_yticks(range(len(labels)), [_end_of(label) for label in labels])
        self.panels[0].set_ylim(len(labels) - 0.5, -0.5)
        for axes in self.panels:
            for row in range(1, len(labels)):
                axes.axhline(row - 0.5, color=style.FAINT, linewidth=0.4)

        # Within a policy's row the slices are set one below another.
        self._offsets = 0.7 * ((np.arange(slices) + 0.5) / slices - 0.5)
        self._looks: list[dict[str, Any]] = [
            {"color": colour, "marker": style.MARKERS[v % len(style.MARKERS)]}
            for v, colour in enumerate(style.slice_colours(slices))
        ]
        handles = [Line2D([], [], linestyle="", **look) for look in self._looks]
        legend = self._figure.legend(
            handles, ["."] * slices, loc="outside lower center", ncols=LEGEND_COLUMNS, frameon=False
        )
        for text, name in zip(legend.get_texts(), slice_names(scenario, 26), strict=True):
            text.set_text(name)  # given as a label, a name that starts with "_" would be left out

    def mark(self, axes: Axes, row: int, v: int, value: float, margin: ArrayLike) -> None:
        """Draw one slice's value in a policy's row, with a bar that is as Matplotlib's `xerr`."""
        axes.errorbar(value, row + self._offsets[v], xerr=margin, markersize=5, **self._looks[v])

    def save(self, path: Path) -> None:
        """Write the figure in the format of the file's suffix."""
        content = io.BytesIO()
        self._figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
        write_whole(path, content)


def _end_of(label: str) -> str:
    """The end of a path says more than its start."""
    label = plain(label, 10_000)
    if len(label) <= LABEL_WIDTH:
        return label
    return "..." + label[3 - LABEL_WIDTH :]
