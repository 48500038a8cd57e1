"""A slice as a team with one agent for each sector: what the agents see, and what their actions mean."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from scpf_env.kernels.game import OBSERVATION_MAX, SECTOR_FEATURES, SLICE_FEATURES
from scpf_env.kernels.sectors import observe_sectors
from scpf_env.model.neighbours import closeness
from scpf_env.scenario.io import ScenarioLike, load_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.support.arrays import Array, FloatArray, shaped, whole
from scpf_env.support.threads import run_split

_LOCAL = (*SECTOR_FEATURES, *(f"neighbour_{name}" for name in SECTOR_FEATURES), "slice_users", "slice_arrivals")
_LENGTHS = dict.fromkeys(_LOCAL, 1) | dict(SLICE_FEATURES)
_ENDS = np.cumsum(list(_LENGTHS.values())).tolist()
SECTOR_LAYOUT: Mapping[str, slice] = {
    name: slice(end - length, end) for (name, length), end in zip(_LENGTHS.items(), _ENDS, strict=True)
}
SECTOR_SIZE: int = _ENDS[-1]


def sector_space() -> spaces.Box:
    """A new space of one sector agent's observations."""
    low, high = np.zeros(SECTOR_SIZE, np.float32), np.full(SECTOR_SIZE, OBSERVATION_MAX, np.float32)
    low[SECTOR_LAYOUT["time_of_day"]] = -1
    high[SECTOR_LAYOUT["time_of_day"]] = high[SECTOR_LAYOUT["share"]] = 1
    return spaces.Box(low, high)


def neighbours_of(scenarios: Sequence[Scenario]) -> Array:
    """(E, B, K): the sectors at least half as close to each as its closest, then −1. E is 1 if all share a map."""
    tables = [closeness(scenario) for scenario in scenarios]
    weights = np.array(tables[:1] if all(table is tables[0] for table in tables) else tables)
    is_near = weights > weights.max(axis=2, keepdims=True) / 2
    order = np.argsort(~is_near, axis=2, kind="stable")[..., : is_near.sum(axis=2).max()]
    return np.where(np.take_along_axis(is_near, order, axis=2), order, -1).astype(np.int32, order="C")


def sector_observations(observations: Array, slices: Sequence[int], neighbours: Array, threads: int = 1) -> Array:
    """From all slices' observations, (E, V, O), those of T slices' sectors, (E, T, B, F)."""
    out = np.empty((len(observations), len(slices), neighbours.shape[1], SECTOR_SIZE), np.float32)
    arguments = (np.require(observations, np.float32, ["C", "W"]), np.array(slices), neighbours, out)
    run_split(lambda _, first, last: observe_sectors(*arguments, first, last), len(out), threads)
    return out


def admission_of(actions: ArrayLike, shape: tuple[int, ...], levels: int, name: str) -> FloatArray:
    """The probabilities k / (levels − 1), or a ValueError unless every k is one of the levels."""
    chosen = shaped(actions, shape, name)
    if chosen.min() < 0 or chosen.max() >= levels or (chosen.dtype.kind == "f" and (chosen != chosen.round()).any()):
        wrong = chosen[~np.isin(chosen, np.arange(levels))][0]
        raise ValueError(f"{name} must be a level, a whole number from 0 to {levels - 1}, not {wrong}")
    return np.divide(chosen, levels - 1, dtype=np.float64)


class TeamPolicy:
    """A policy for the agents of `sector_env` as a policy for their slice, to be scored, drawn or played against.

    Args:
        scenario: the game, which need not be of the size that the team was trained on.
        team: a callable from the observations of n teams, (n, B, 15), to their levels, (n, B). If it has a method
            `reset(seeds)`, that is called as episodes start, with one seed for each team.
        levels: as in `sector_env`.
    """

    def __init__(self, scenario: ScenarioLike, team: Callable[[Array], ArrayLike], levels: int = 2) -> None:
        scenario = load_scenario(scenario)
        if not callable(team):
            raise ValueError(f"team must be a callable from observations to levels, not {team!r:.60}")
        self.team, self.levels = team, whole(levels, "levels", 2)
        self._neighbours, self._size = neighbours_of([scenario]), ObservationLayout(scenario).size

    @property
    def reset(self) -> Callable[[Array], None]:
        """The team's own, so there is none if it keeps no state."""
        return self.team.reset  # type: ignore[attr-defined]

    def __call__(self, observations: Array, /) -> FloatArray:
        rows = shaped(observations, (len(observations), self._size), "observations")
        seen = sector_observations(rows[:, None], [0], self._neighbours)[:, 0]
        return admission_of(self.team(seen), seen.shape[:2], self.levels, "each action of the team")
