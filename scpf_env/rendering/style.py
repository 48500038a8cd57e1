"""The look that all pictures share."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from scpf_env.support.arrays import FloatArray

WIDTH, HEIGHT, DPI = 960, 544, 100  # pixels; video encoders want multiples of 16
INK, FAINT, GROUND = "#222222", "#b4b4b4", "#f4f4f4"
# Okabe and Ito's colours, which readers with any common colour blindness tell apart; their yellow is too pale for dots.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")
MARKERS = "os^Dv<>"
MANY_SLICES = "viridis"  # the scale for more slices than there are colours
ADMISSION = "cividis"
LOAD = "YlGnBu"

Box = tuple[float, float, float, float]  # left, bottom, width, height, as fractions of the figure

_SETTINGS = {
    "font.size": 8.5,
    "text.color": INK,
    "text.parse_math": False,  # names are users' text
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.edgecolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Draw in the same way whatever the user's own Matplotlib settings, and leave those as they were."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # such letters are drawn as boxes
        yield


def new_figure(height: int = HEIGHT) -> Figure:
    """A figure that needs no screen, and that pyplot does not know of."""
    figure = Figure((WIDTH / DPI, height / DPI), DPI)
    FigureCanvasAgg(figure)
    return figure


def heading(figure: Figure, box: Box, text: str) -> None:
    """A panel's title, above its box."""
    figure.text(box[0], box[1] + box[3] + 9 / figure.bbox.height, text, size=9, weight="bold")


def slice_colours(slices: int) -> FloatArray:
    """(V, 4)."""
    if slices <= len(COLOURS):
        return to_rgba_array(COLOURS[:slices])
    return matplotlib.colormaps[MANY_SLICES](np.linspace(0, 0.92, slices))


def whole_ticks(axes: Axes) -> None:
    """Sectors are counted along the x axis."""
    axes.locator_params("x", integer=True, min_n_ticks=1)


def round_up(value: float) -> float:
    """The next of 1, 1.5, 2, 3, 4, 6, 8, 10, 15, …, so that an axis seldom changes."""
    decade = 10 ** np.floor(np.log10(max(value, 1)))
    return float(next(step * decade for step in (1, 1.5, 2, 3, 4, 6, 8, 10) if step * decade >= value))
