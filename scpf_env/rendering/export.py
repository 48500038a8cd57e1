"""Pictures as files: an episode's animation, and the map of a static admission."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgba_array
from PIL import Image

from scpf_env.arrays import FloatArray
from scpf_env.files.writing import write_whole
from scpf_env.policy import Lineup
from scpf_env.rendering import style
from scpf_env.rendering.labels import scenario_title
from scpf_env.rendering.panels import SectorValues
from scpf_env.scenario.model import Scenario
from scpf_env.simulator import Simulator
from scpf_env.views.episodes import Episodes

EPISODE_SUFFIXES = (".gif", ".png")
MAP_SUFFIXES = (".png", ".pdf", ".svg")


def play(
    scenario: Scenario, policies: Any, steps: int, seed: int | None, time: int | None = None
) -> Iterator[Episodes]:
    """Play one episode, and yield it after each step, ready to render. `policies` is as in `Lineup`."""
    lineup, simulator = Lineup(scenario, policies), Simulator(scenario)
    episode = Episodes(simulator, steps, "rgb_array")
    episode.reset(seed, {"admission": lineup.start(simulator.default_admission), "time": time})
    lineup.reset(simulator.episode_seeds)
    while not episode.truncated:
        episode.step(lineup.act(episode.last.observations))
        yield episode


def save_episode(episode: Iterable[Episodes], scenario: Scenario, path: Path, fps: float) -> None:
    """Write what `play` yields: every step to a GIF, or the last to a PNG."""
    content = io.BytesIO()
    if path.suffix.lower() == ".png":
        *_, last = episode
        Image.fromarray(last.render()).save(content, "PNG")
    else:
        # With one palette for all frames, nothing flickers and only what changes is stored.
        palette = _palette(scenario.num_slices)
        images = (Image.fromarray(now.render()).quantize(palette=palette, dither=Image.Dither.NONE) for now in episode)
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
