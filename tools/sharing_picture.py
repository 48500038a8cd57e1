"""The picture of SCPF in docs/game.md: `python -m tools.sharing_picture FILE`."""

import sys
from fractions import Fraction

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Rectangle, Wedge

from scpf_env import user_fractions
from scpf_env.rendering.figures import style

NAMES, SHARES = ("Video", "Voice"), np.array([0.6, 0.4])
USERS = np.array([[2, 1], [4, 0]])  # by slice and sector
ROWS = (185, 65)  # the heights at which the two slices, and the two sectors, are drawn
COLUMNS = (20, 350, 640)
BAR, SPOTS = 300, ((72, 17), (72, -17), (110, 34), (110, 0), (110, -34), (146, 0))
INKS = ("white", style.INK)


def bar(axes: Axes, left: float, middle: float, title: str, parts: list[tuple[int, float, str]]) -> None:
    """Each part is a slice, a fraction of the full length and a label."""
    axes.text(left, middle + 28, title)
    for v, fraction, label in parts:
        axes.add_patch(Rectangle((left, middle - 20), BAR * fraction, 40, fc=style.COLOURS[v], ec="white", lw=1.5))
        axes.text(left + BAR * fraction / 2, middle, label, ha="center", va="center", color=INKS[v], size=8)
        left += BAR * fraction


@style.house_style()
def draw(path: str) -> None:
    figure = style.new_figure(300)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, style.WIDTH), ylim=(0, 300))
    axes.set_axis_off()
    steps = (
        "1. A slice splits its share equally\namong all of its users.",
        "2. Each user takes that weight\nto the sector that it is in.",
        "3. A sector divides its time\nin proportion to the weights.",
    )
    for left, text in zip(COLUMNS, steps, strict=True):
        axes.text(left, 290, text, va="top", size=11, weight="bold")
    totals = USERS.sum(axis=1)
    weights, fractions = SHARES / totals, user_fractions(USERS, SHARES)
    for v, middle in enumerate(ROWS):
        parts = [(v, weights[v], f"{weights[v]:.1f}")] * totals[v]
        bar(axes, COLUMNS[0], middle, f"{NAMES[v]}: share {SHARES[v]}, {totals[v]} users", parts)
    for b, middle in enumerate(ROWS):
        mast, present = COLUMNS[1] + 30, np.repeat([0, 1], USERS[:, b])
        axes.add_patch(Wedge((mast, middle), 170, -19, 19, fc=style.GROUND, ec=style.FAINT))
        axes.plot(mast, middle, "^", color=style.INK, markersize=10)
        axes.text(COLUMNS[1], middle + 28, f"Sector {b}")
        for v, (x, y) in zip(present, SPOTS, strict=False):
            centre = (mast + x + 8, middle + y * 0.85)
            axes.add_patch(Circle(centre, 13, fc=style.COLOURS[v]))
            axes.text(*centre, f"{weights[v]:.1f}", ha="center", va="center", color=INKS[v], size=8)
        parts = [(v, fractions[v, b], str(Fraction(fractions[v, b]).limit_denominator())) for v in present]
        bar(axes, COLUMNS[2], middle, f"Each user's part of sector {b}", parts)
    figure.savefig(path)


if __name__ == "__main__":
    draw(sys.argv[1])
