"""Pictures as files: an episode's animation, and the map of a static admission."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from PIL import Image

from scpf_env.rendering import style
from scpf_env.rendering.labels import scenario_title
from scpf_env.rendering.panels import SectorValues
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import Array, FloatArray
from scpf_env.support.writing import write_whole

EPISODE_SUFFIXES = (".gif", ".png")
MAP_SUFFIXES = (".png", ".pdf", ".svg")


def save_episode(episode: Iterable[Callable[[], Array]], scenario: Scenario, path: Path, fps: float) -> None:
    """Write every step to a GIF, or the last to a PNG. `episode` yields, after each step, a function that draws it."""
    content = io.BytesIO()
    if path.suffix.lower() == ".png":
        *_, last = episode
        Image.fromarray(last()).save(content, "PNG")
    else:
        # With one palette for all frames, nothing flickers and only what changes is stored.
        palette = _palette(scenario.num_slices)
        images = (Image.fromarray(draw()).quantize(palette=palette, dither=Image.Dither.NONE) for draw in episode)
        next(images).save(content, "GIF", save_all=True, append_images=images, duration=round(100 / fps) * 10, loop=0)
    write_whole(path, content)


@style.house_style()
def save_map(scenario: Scenario, admission: FloatArray, loads: FloatArray, title: str, path: Path) -> None:
    """Draw an admission and the mean loads ρ that it gives, both (V, B), in the format of the file's suffix."""
    figure = style.new_figure(704)
    figure.text(0.015, 0.965, f"{scenario_title(scenario)}: {title}", size=12, weight="bold")
    for bottom, heading, colours, top, values in (
        (0.5, "Admission probability by sector", style.ADMISSION, 1, admission),
        (0.02, "Carried load by sector (users)", style.LOAD, style.round_up(loads.max()), loads),
    ):
        SectorValues(figure, (0.015, bottom, 0.97, 0.41), scenario, heading, colours, top).show(values)
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower())
    write_whole(path, content)


def _palette(slices: int) -> Image.Image:
    """Greys, the scale of admission, and the slices' colours with the tints that their edges have."""
    solid = style.slice_colours(slices)[:, :3]
    tints = [1 - strength * (1 - solid) for strength in ((1, 0.5) if slices <= len(style.COLOURS) else (1,))]
    scale = colormaps[style.ADMISSION](np.linspace(0, 1, 41))[:, :3]
    greys = np.linspace(0, 1, 8)[:, None].repeat(3, axis=1)
    named = to_rgba_array([style.INK, style.FAINT, style.GROUND])[:, :3]
    palette = Image.new("P", (1, 1))
    palette.putpalette((255 * np.concatenate([greys, named, scale, *tints])).round().astype(np.uint8).tobytes())
    return palette
