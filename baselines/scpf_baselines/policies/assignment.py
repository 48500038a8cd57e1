"""From a policy as it was named to a player for every slice of a scenario.

A player is a policy that can be called, or one slice's static admission, (B,).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from scpf_baselines.policies.parsing import PolicyLike, PolicySpec, parse_policy
from scpf_baselines.policies.table import BASELINES
from scpf_baselines.rules.static import nash
from scpf_env import ObservationLayout, Policy, Scenario, StaticPolicy, load_scenario
from scpf_env.envs import Lineup, Player, agent_index
from scpf_env.scenario import ScenarioLike
from scpf_env.support import Array, FloatArray, check_finite


class BySlice:
    """One policy made of one for each slice. Slices that share a policy go to it in one call."""

    _seeds: Array | None = None  # of a `reset` that has not been passed on yet

    def __init__(self, scenario: Scenario, policies: Mapping[str, Policy]) -> None:
        self._policies = [policies[agent] for agent in scenario.agents]
        self._layout = ObservationLayout(scenario)
        self._sectors = scenario.num_sectors

    def reset(self, seeds: Array) -> None:
        """Keep the seeds for the next call, since only its observations show which policy each row is for."""
        self._seeds = np.asarray(seeds)

    def __call__(self, observations: Array, /) -> FloatArray:
        slice_index = self._layout.slice_index(observations)
        admission = np.empty((*observations.shape[:-1], self._sectors))
        seeds = self._seeds
        self._seeds = None

        distinct_policies = {id(policy): policy for policy in self._policies}.values()
        for policy in distinct_policies:
            plays_slice = np.array([other is policy for other in self._policies])
            plays_row = plays_slice[slice_index]
            if not plays_row.any():
                continue
            reset = getattr(policy, "reset", None)
            if seeds is not None and callable(reset):
                reset(seeds[plays_row.ravel()])
            admission[plays_row] = policy(observations[plays_row])
        return admission


def make_policy(name: PolicyLike, scenario: ScenarioLike = "paper-game") -> Policy:
    """Return one policy for all slices of a scenario, from a name below or anything else that `evaluate` takes.

    | Name | Admission |
    |---|---|
    | `nash` | The exact equilibrium; with periods, that of the whole day |
    | `day-mean` | The equilibrium of the day's mean traffic, kept all day |
    | `single-probability` | Each slice's largest probability, the same in all sectors, that meets its target |
    | `static-slicing` | Each slice's optimum if it had only its share of every sector |
    | `admit-all` | Everyone |
    | `random` | A fresh uniform probability for every sector and step |
    | `threshold` | A tuned feedback rule: admit where one more user adds little BTD or outage |
    | `adaptive` | A small feedback rule that sees only observations |
    | `generalist` | One policy for any network, trained on the family `cities` |
    | `pretrained` | The trained policy that ships for this built-in scenario |

    If you give a run folder, the slices that the run did not train play `nash`.

    Examples:
        >>> import scpf_baselines, scpf_env
        >>> observations = scpf_env.Simulator("tiny", seed=0).reset().observations[0]
        >>> scpf_baselines.make_policy("adaptive", "tiny")(observations).shape  # a row for each slice
        (2, 4)
    """
    scenario = load_scenario(scenario)
    policies: dict[str, Policy] = {}
    for agent, player in assign(scenario, name).items():
        if callable(player):
            policies[agent] = player
        else:  # one slice's admission; the other slices' rows are never read
            policies[agent] = StaticPolicy(scenario, np.tile(player, (scenario.num_slices, 1)))

    first = policies["slice_0"]
    if all(policy is first for policy in policies.values()):
        return first
    return BySlice(scenario, policies)


def assign(scenario: Scenario, policy: PolicyLike, *, tune: bool = True) -> dict[str, Player]:
    """Return a player for every agent. Those that `policy` leaves out play the equilibrium.

    With `tune=False` this only checks `policy`, quickly, and a rule that would be tuned to its rivals is not.
    """
    spec = parse_policy(policy)
    equilibrium = nash(scenario)
    named = named_slices(scenario, spec)
    players: dict[str, Player] = dict.fromkeys(scenario.agents, equilibrium)
    players.update(named)
    Lineup(scenario, players)  # refuses an admission of the wrong shape
    if not tune:
        return players

    # Group the agents by the built-in policy that they play.
    agents_by_name: dict[str, list[str]] = {}
    for agent in named:
        slice_spec = spec.of(agent)
        if slice_spec is not None and slice_spec.name is not None:
            agents_by_name.setdefault(slice_spec.name, []).append(agent)

    # A rule that depends on its rivals is tuned once, for all slices that follow it.
    for name, agents in agents_by_name.items():
        fit = BASELINES[name].fit
        if fit is not None:
            tuned = fit(scenario, players, agents, equilibrium.admission)
            players.update(dict.fromkeys(agents, tuned))
    return players


def static_admission(scenario: Scenario, admission: Any) -> Any:
    """Return the static policy that a name stands for, for a game in which nobody chooses whom to admit.

    Anything that is no name is returned as it is.
    """
    if not isinstance(admission, str):
        return admission
    try:
        policy = make_policy(admission, scenario)
    except ValueError as error:
        raise ValueError(f"admission: {error}") from None
    if not isinstance(policy, StaticPolicy):
        raise ValueError(f"admission must be static, such as nash or admit-all, and {admission!r} is not")
    return policy


def named_slices(scenario: Scenario, policy: PolicyLike) -> dict[str, Player]:
    """Return the agents that `policy` names, with what each plays before any tuning."""
    spec = parse_policy(policy)
    if spec.parts is None:
        return _make_players(scenario, spec)

    players: dict[str, Player] = {}
    made: dict[PolicySpec, dict[str, Player]] = {}  # so that slices with the same spec share one policy
    for agent, part in spec.parts.items():
        agent_index(scenario.num_slices, agent)  # refuses an unknown agent
        if part not in made:
            made[part] = _make_players(scenario, part, agent)
        if agent not in made[part]:
            raise ValueError(f"policy: {part.label!r} was trained for {', '.join(made[part])}, not {agent}")
        players[agent] = made[part][agent]
    return players


def _make_players(scenario: Scenario, spec: PolicySpec, agent: str | None = None) -> dict[str, Player]:
    """Return a player for each agent that `spec` can play. `agent` is the one that it was given for, if any."""
    if spec.make is None:
        return named_slices(scenario, spec)
    made = spec.make(scenario)
    if isinstance(made, Mapping):  # a run or a model, which may have been trained for only some slices
        return dict(made)

    player: Player
    if callable(made):
        player = made
    elif agent is not None:
        player = check_finite(made, (scenario.num_sectors,), f"the admission of {agent}")
    else:
        player = StaticPolicy(scenario, made)
    return dict.fromkeys(scenario.agents, player)
