"""Policies that see and act as the agents of a view do, made into ordinary policies for their slices."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.envs.admission.actions import admission_from_levels, admission_from_logits, check_levels
from scpf_env.envs.admission.hold import Hold
from scpf_env.envs.admission.layouts import ObservationKind, check_observation_kind
from scpf_env.envs.admission.observers import Observer, neighbours_of
from scpf_env.envs.admission.old_pickles import upgrade_policy
from scpf_env.envs.core.policy import Player, Policy, StaticPolicy, refuse_name_or_model
from scpf_env.scenario.io import ScenarioLike, load_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.support.arrays import Array, FloatArray, check_bool, check_finite, check_int, check_shape


class EncodedPolicy:
    """Gives its agents what they would see in an environment, and plays their actions as that environment would."""

    _hold_speed = 1.0

    def __init__(self, scenario: Scenario, *, by_sector: bool, assisted: bool, held: bool) -> None:
        self.assisted = assisted
        self._scenario = scenario
        self._layout = ObservationLayout(scenario)
        self._size = self._layout.size
        self._held = held
        self._neighbours: Array | None = None
        if by_sector:
            self._neighbours = neighbours_of([scenario])
        self._observers: dict[bytes, Observer] = {}

    def __call__(self, observations: Array, /) -> FloatArray:
        leading = np.shape(observations)[:-1]
        rows = check_shape(observations, (*leading, self._size), "observations")
        rows = rows.reshape(-1, self._size)

        # Each row is played as a game of its own, with one slice.
        observer = self._observer_of(rows)
        seen = observer.observe(rows[:, None])[:, 0]
        admission = observer.shift(self._choose(seen)[:, None])
        return admission.reshape(*leading, -1)

    def _choose(self, seen: Array) -> FloatArray:
        """Return the admission, (n, B), that the agents choose, before any hold."""
        raise NotImplementedError

    def _observer_of(self, rows: Array) -> Observer:
        """A caller may ask for all slices at once or for one after another, so each list of slices has its own."""
        if not self._held:  # then there is nothing to remember
            return Observer(self._neighbours, None, assisted=False)
        slices = self._layout.slice_index(rows).tobytes()
        if slices not in self._observers:
            hold = Hold(self._scenario, self._hold_speed)
            self._observers[slices] = Observer(self._neighbours, hold, assisted=self.assisted)
        return self._observers[slices]

    def _slice_admission(self, actions: ArrayLike, rows: int, name: str) -> FloatArray:
        """Return the admission for the actions of whole slices."""
        checked = check_finite(actions, (rows, self._scenario.num_sectors), name)
        if self.assisted:
            return admission_from_logits(checked)
        return checked

    def _restart(self, agents: object, seeds: Array | None) -> None:
        self._observers = {}
        reset = getattr(agents, "reset", None)
        if callable(reset):
            reset(seeds)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgrade_policy(state))


class HoldTarget(EncodedPolicy):
    """Wraps any policy so that its slice meets its target. The result is a policy too, and reads only observations.

    The wrapper, called the **hold**, adds an offset to the logit of every admission probability. The offset falls while
    the recent BTD or outage is above the target, and rises while it is below. So the slice settles on its target, or
    ends up admitting everyone if it has room for them all. Each row of the observations has its own offset, which
    starts at 0. Call `reset` whenever episodes start, as `evaluate` and the environments do.

    This class always adds the hold, even to a neural network that was trained without one. If a network was trained
    with `observation="sectors"` and you want to play it exactly as in training, use `TeamPolicy` with `levels=None`.

    Args:
        scenario: the game, given as anything that `load_scenario` takes.
        policy: the policy to wrap. It is a `Policy`, or a fixed admission of shape (V, B) or (B,).
        assisted, observation: these set the form of the observations that `policy` gets and of the actions that it
            returns, as in `parallel_env`. The hold acts whether or not `assisted` is set.

    Examples:
        >>> import numpy as np, scpf_baselines, scpf_env
        >>> held = scpf_env.HoldTarget("tiny", np.ones(4))  # alone, admitting everyone would break both targets
        >>> scpf_baselines.evaluate("tiny", held, nash_conv=False).btd_ratio.round(1)
        array([1., 1.])
    """

    def __init__(
        self, scenario: ScenarioLike, policy: Player, *, assisted: bool = False, observation: ObservationKind = "flat"
    ) -> None:
        scenario = load_scenario(scenario)
        refuse_name_or_model(policy, "policy")
        assisted = check_bool(assisted, "assisted")
        by_sector = check_observation_kind(observation) == "sectors"
        if not callable(policy):
            if assisted or by_sector:
                raise ValueError(
                    "assisted and observation are for a policy that reads observations; leave them out for an array"
                )
            if np.ndim(policy) == 1:
                policy = np.tile(policy, (scenario.num_slices, 1))
            policy = StaticPolicy(scenario, policy)
        self.policy: Policy = policy
        super().__init__(scenario, by_sector=by_sector, assisted=assisted, held=True)

    def reset(self, seeds: Array | None = None) -> None:
        """Start new episodes: set the offsets back to 0, and reset the wrapped policy."""
        self._restart(self.policy, seeds)

    def _choose(self, seen: Array) -> FloatArray:
        return self._slice_admission(self.policy(seen), len(seen), "the action of the held policy")


class TeamPolicy(EncodedPolicy):
    """Turns a policy for the agents of `sector_env` into a `Policy` for their slice.

    Use it to score or draw a trained team of sector agents, or to play against one.

    Args:
        scenario: the game. It may have another number of sectors than the one that the team was trained on.
        team: a callable that takes the observations of n teams, of shape (n, B, F), and returns their discrete actions,
            of shape (n, B). F is the length of one agent's observation. If the callable has a method `reset(seeds)`,
            that method is called when episodes start, with one seed for each team.
        levels: the number of discrete actions in the `sector_env` that the team was trained on. Pass None for a slice
            that was trained as one agent with `observation="sectors"`. `team` then returns that agent's actions.
        assisted: whether the team was trained with `assisted=True`. Such a team keeps a state through each episode, so
            call `reset` when episodes start, as `evaluate` and the environments do.
        hold: pass False to switch off an assisted team's hold, as in `scpf_agents.SectorVecEnv`.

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
        self,
        scenario: ScenarioLike,
        team: Callable[[Array], ArrayLike],
        levels: int | None = 2,
        *,
        assisted: bool = False,
        hold: bool = True,
    ) -> None:
        scenario = load_scenario(scenario)
        if not callable(team):
            raise ValueError(f"team must be a callable from observations to levels, not {team!r:.60}")
        if levels is not None:
            levels = check_int(levels, "levels", 2)
        assisted = check_bool(assisted, "assisted")
        if not check_bool(hold, "hold"):
            self._hold_speed = 0.0
        self.team = team
        self.levels = levels
        super().__init__(scenario, by_sector=True, assisted=assisted, held=assisted)

    @property
    def reset(self) -> Callable[[Array], None]:
        """Start new episodes. If the team is unassisted and keeps no state, this method does not exist."""
        if self.assisted:
            return self._reset
        return self.team.reset  # type: ignore[attr-defined]

    def _reset(self, seeds: Array | None = None) -> None:
        self._restart(self.team, seeds)

    def _choose(self, seen: Array) -> FloatArray:
        actions = self.team(seen)
        if self.levels is None:
            return self._slice_admission(actions, len(seen), "the action of the team")
        levels = check_levels(actions, seen.shape[:2], self.levels, "each action of the team")
        return admission_from_levels(levels, self.levels)
