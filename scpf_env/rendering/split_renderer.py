"""The renderer of the allocation game: how the provider divided each sector, above the users who were there."""

from __future__ import annotations

import numpy as np

from scpf_env.rendering.labels import scenario_title, slice_names
from scpf_env.rendering.map_renderer import MapRenderer
from scpf_env.rendering.text import SECTORS_PER_LINE, digits
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array, FloatArray, ratio

TOP_USERS = 4  # the end of the colour scale, in a slice's mean users per sector


class SplitRenderer(MapRenderer):
    """A frame shows the step that was played last. Before the first there is no split to show."""

    _latest: FloatArray | None = None  # each slice's share of each sector, (V, B)

    def __init__(self, scenario: Scenario, start: StepResult, env: int) -> None:
        super().__init__(scenario, start, env)
        self._measure_and_allowance = np.zeros((2, scenario.num_slices))  # summed over the episode

    def restart(self, scenario: Scenario, start: StepResult) -> None:
        super().restart(scenario, start)
        self._measure_and_allowance[:] = 0

    def record_split(self, split: FloatArray) -> None:
        """Note the slices' shares of the sectors, (V, B), which need not sum to 1."""
        self._latest = split / split.sum(axis=0)

    def record(self, result: StepResult, admission: FloatArray) -> None:
        super().record(result, admission)
        env = self._history.env
        self._measure_and_allowance += (result.measure[env], result.target[env] * result.carried_load[env])

    def _rows(self) -> list[tuple[str, float]]:
        return [
            ("The provider's split: each slice's share of each sector", 1),
            ("Users by sector, over the slice's mean", min(TOP_USERS, self._scenario.num_sectors)),
        ]

    def _picture(self, simulator: Simulator) -> Array:
        split, users, target_ratio = self._figures()
        return self._draw(self._status(simulator, "ratio to target", target_ratio), split, users)

    def _text(self, simulator: Simulator) -> str:
        """Return each slice's ratio to its target, and its shares and users with one character for each sector."""
        split, users, target_ratio = self._figures()
        lines = [
            f"{scenario_title(self._scenario)}, {self._clock(simulator)}",
            "by sector: the share in tenths, and the users in quarters of the slice's mean (# is 10 or more)",
        ]
        for v, name in enumerate(slice_names(self._scenario, 20)):
            if self._latest is None:
                lines.append(f"{name}: no split yet")
            else:
                lines.append(f"{name}: ratio to target {target_ratio[v]:.3f}")
            for first in range(0, self._scenario.num_sectors, SECTORS_PER_LINE):
                sectors = slice(first, first + SECTORS_PER_LINE)
                lines.append(f"  share  {digits(10 * split[v, sectors])}")
                lines.append(f"  users  {digits(4 * users[v, sectors])}")
        return "\n".join(lines) + "\n"

    def _figures(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the split and the users over their slice's mean, (V, B), and the episode's ratios to target, (V,)."""
        load = self._history.sector_load
        split = self._latest
        if split is None:
            split = np.full(load.shape, np.nan)
        return split, ratio(load, load.mean(axis=1, keepdims=True)), ratio(*self._measure_and_allowance)
