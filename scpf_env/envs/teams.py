"""A slice as a team with one agent for each sector: what the agents see, and what their actions mean."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from scpf_env.envs.hold import Hold, assisted_space, compress
from scpf_env.kernels.game import OBSERVATION_MAX, SECTOR_FEATURES, SLICE_FEATURES
from scpf_env.kernels.sectors import add_means, observe_sectors
from scpf_env.model.neighbours import closeness
from scpf_env.scenario.io import ScenarioLike, load_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.support.arrays import Array, FloatArray, check_bool, check_int, check_shape
from scpf_env.support.threads import run_split

MEAN_MEMORY = 900.0  # s, of the running means in an assisted observation


def _layout(lengths: Mapping[str, int]) -> Mapping[str, slice]:
    ends = np.cumsum(list(lengths.values())).tolist()
    return {name: slice(end - length, end) for (name, length), end in zip(lengths.items(), ends, strict=True)}


_LOCAL = (*SECTOR_FEATURES, *(f"neighbour_{name}" for name in SECTOR_FEATURES))
_LENGTHS = dict.fromkeys((*_LOCAL, "slice_users", "slice_arrivals"), 1) | dict(SLICE_FEATURES)
SECTOR_LAYOUT = _layout(_LENGTHS)
ASSISTED_LAYOUT = _layout(_LENGTHS | {f"mean_{name}": 1 for name in _LOCAL} | {"offset": 1})
SECTOR_SIZE, ASSISTED_SIZE = SECTOR_LAYOUT["time_of_day"].stop, ASSISTED_LAYOUT["offset"].stop


def sector_space(assisted: bool = False) -> spaces.Box:
    """A new space of one sector agent's observations."""
    size = ASSISTED_SIZE - 1 if assisted else SECTOR_SIZE
    low, high = np.zeros(size, np.float32), np.full(size, OBSERVATION_MAX, np.float32)
    low[SECTOR_LAYOUT["time_of_day"]] = -1
    high[SECTOR_LAYOUT["time_of_day"]] = high[SECTOR_LAYOUT["share"]] = 1
    return assisted_space(spaces.Box(low, high)) if assisted else spaces.Box(low, high)


def neighbours_of(scenarios: Sequence[Scenario]) -> Array:
    """(E, B, K): the sectors at least half as close to each as its closest, then −1. E is 1 if all share a map."""
    tables = [closeness(scenario) for scenario in scenarios]
    weights = np.array(tables[:1] if all(table is tables[0] for table in tables) else tables)
    is_near = weights > weights.max(axis=2, keepdims=True) / 2
    order = np.argsort(~is_near, axis=2, kind="stable")[..., : is_near.sum(axis=2).max()]
    return np.where(np.take_along_axis(is_near, order, axis=2), order, -1).astype(np.int32, order="C")


def sector_observations(
    observations: Array, slices: Sequence[int], neighbours: Array, threads: int = 1, size: int = SECTOR_SIZE
) -> Array:
    """From all slices' observations, (E, V, O), those of T slices' sectors, in the first places of (E, T, B, size)."""
    out = np.empty((len(observations), len(slices), neighbours.shape[1], size), np.float32)
    arguments = (np.require(observations, np.float32, ["C", "W"]), np.array(slices), neighbours, out)
    run_split(lambda _, first, last: observe_sectors(*arguments, first, last), len(out), threads)
    return out


class Assistance:
    """What `assisted=True` keeps through one batch of episodes: the teams' hold, and their agents' running means."""

    def __init__(self, scenario: Scenario) -> None:
        self.hold, self._seconds, self._steps = Hold(scenario), scenario.ticks_per_step, 0
        self._means = np.zeros(0, np.float32)

    def observe(self, observations: Array, slices: Sequence[int], neighbours: Array, threads: int = 1) -> Array:
        """Take in the next step, and return its assisted observations. The arguments are `sector_observations`'s."""
        self.hold.update(observations.take(slices, axis=1))
        seen = sector_observations(observations, slices, neighbours, threads, ASSISTED_SIZE)
        rows = seen.reshape(-1, ASSISTED_SIZE)
        if not self._steps:
            self._means = np.zeros((len(rows), len(_LOCAL)), np.float32)
        self._steps += 1
        self._means = np.require(self._means, requirements="W")  # some transports hand over read-only arrays
        fresh = min(max(1 / self._steps, self._seconds / MEAN_MEMORY), 1)  # a plain mean, and later an exponential one
        add_means(rows, self._means, np.float32(fresh))
        return compress(seen, self.hold.offset[..., None])


def admission_of(actions: ArrayLike, shape: tuple[int, ...], levels: int, name: str) -> FloatArray:
    """The probabilities k / (levels − 1), or a ValueError unless every k is one of the levels."""
    chosen = check_shape(actions, shape, name)
    if chosen.min() < 0 or chosen.max() >= levels or (chosen.dtype.kind == "f" and (chosen != chosen.round()).any()):
        wrong = chosen[~np.isin(chosen, np.arange(levels))][0]
        raise ValueError(f"{name} must be a level, a whole number from 0 to {levels - 1}, not {wrong}")
    return np.divide(chosen, levels - 1, dtype=np.float64)


class TeamPolicy:
    """A policy for the agents of `sector_env` as a policy for their slice, to be scored, drawn or played against.

    Args:
        scenario: the game, which need not be of the size that the team was trained on.
        team: a callable from the observations of n teams, (n, B, F), to their levels, (n, B). If it has a method
            `reset(seeds)`, that is called as episodes start, with one seed for each team.
        levels, assisted: as in the `sector_env` that it was trained on. An assisted team remembers each episode, so
            call `reset` as episodes start, as `evaluate` and the environments do.

    Examples:
        >>> import scpf_baselines, scpf_env
        >>> def quiet_sectors(seen):  # admit where the slice has fewer users than in its mean sector
        ...     return seen[..., 0] < seen[..., 8]
        >>> policy = scpf_env.TeamPolicy("tiny", quiet_sectors, assisted=True)
        >>> scpf_baselines.evaluate("tiny", policy, nash_conv=False).btd_ratio.round(1)
        array([1., 1.])
    """

    assisted = False

    def __init__(
        self, scenario: ScenarioLike, team: Callable[[Array], ArrayLike], levels: int = 2, *, assisted: bool = False
    ) -> None:
        self._scenario = scenario = load_scenario(scenario)
        if not callable(team):
            raise ValueError(f"team must be a callable from observations to levels, not {team!r:.60}")
        self.team, self.levels, self.assisted = team, check_int(levels, "levels", 2), check_bool(assisted, "assisted")
        self._neighbours, self._layout = neighbours_of([scenario]), ObservationLayout(scenario)
        self._size = self._layout.size
        self._assistance: dict[bytes, Assistance] = {}  # for each list of slices that it is asked about

    @property
    def reset(self) -> Callable[[Array], None]:
        """Start new episodes. An unassisted team that keeps no state has no such method."""
        return self._reset if self.assisted else self.team.reset  # type: ignore[attr-defined]

    def _reset(self, seeds: Array | None = None) -> None:
        self._assistance = {}
        if callable(reset := getattr(self.team, "reset", None)):
            reset(seeds)

    def __call__(self, observations: Array, /) -> FloatArray:
        rows = check_shape(observations, (len(observations), self._size), "observations")
        if not self.assisted:
            return self._admission(sector_observations(rows[:, None], [0], self._neighbours))[:, 0]
        if (slices := self._layout.slice_index(rows).tobytes()) not in self._assistance:
            self._assistance[slices] = Assistance(self._scenario)
        assistance = self._assistance[slices]
        return assistance.hold.shift(self._admission(assistance.observe(rows[:, None], [0], self._neighbours)))[:, 0]

    def _admission(self, seen: Array) -> FloatArray:
        """From (n, 1, B, F) to (n, 1, B)."""
        teams = seen[:, 0]
        return admission_of(self.team(teams), teams.shape[:2], self.levels, "each action of the team")[:, None]
