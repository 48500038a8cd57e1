"""From a policy as it was named to a player for every slice of a scenario."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from scpf_baselines.policies.parsing import PolicyLike, PolicySpec, parse_policy
from scpf_baselines.policies.table import BASELINES
from scpf_baselines.rules.static import nash
from scpf_env import ObservationLayout, Policy, Scenario, StaticPolicy, load_scenario
from scpf_env.envs import Lineup, Player, agent_index
from scpf_env.scenario import ScenarioLike
from scpf_env.support import Array, FloatArray, check_finite


class BySlice:
    """One policy made of one for each slice."""

    _seeds: Array | None = None

    def __init__(self, scenario: Scenario, policies: Mapping[str, Policy]) -> None:
        self._policies = [policies[agent] for agent in scenario.agents]
        self._layout, self._sectors = ObservationLayout(scenario), scenario.num_sectors

    def reset(self, seeds: Array) -> None:
        self._seeds = np.asarray(seeds)  # whose rows they are shows only in the first observations

    def __call__(self, observations: Array, /) -> FloatArray:
        owner, admission = self._layout.slice_index(observations), np.empty((*observations.shape[:-1], self._sectors))
        seeds, self._seeds = self._seeds, None
        for policy in {id(policy): policy for policy in self._policies}.values():
            own = np.array([other is policy for other in self._policies])[owner]
            if own.any():
                if seeds is not None and callable(reset := getattr(policy, "reset", None)):
                    reset(seeds[own.ravel()])
                admission[own] = policy(observations[own])
        return admission


def make_policy(name: PolicyLike, scenario: ScenarioLike = "paper-game") -> Policy:
    """One policy for every slice of a scenario, from a name below or anything else that `evaluate` takes.

    | Name | Admission |
    |---|---|
    | `nash` | The exact equilibrium; with periods, that of the whole day |
    | `day-mean` | The equilibrium of the day's mean traffic, kept all day |
    | `single-probability` | Each slice's largest probability, the same in all sectors, that meets its target |
    | `static-slicing` | Each slice's optimum if it had only its share of every sector |
    | `admit-all` | Everyone |
    | `random` | A fresh uniform probability for every sector and step |
    | `threshold` | A tuned feedback rule: admit where one more user adds little BTD |
    | `adaptive` | A small feedback rule that sees only observations |
    | `generalist` | One policy for any network, trained on the family `cities` |
    | `pretrained` | The trained policy that ships for this built-in scenario |

    Slices that a run did not train play `nash`.

    Examples:
        >>> import scpf_baselines, scpf_env
        >>> observations = scpf_env.Simulator("tiny", seed=0).reset().observations[0]
        >>> scpf_baselines.make_policy("adaptive", "tiny")(observations).shape  # a row for each slice
        (2, 4)
    """
    scenario = load_scenario(scenario)
    policies = {
        agent: player if callable(player) else StaticPolicy(scenario, np.tile(player, (scenario.num_slices, 1)))
        for agent, player in assign(scenario, name).items()
    }
    first = policies["slice_0"]
    return first if all(policy is first for policy in policies.values()) else BySlice(scenario, policies)


def assign(scenario: Scenario, policy: PolicyLike, *, tune: bool = True) -> dict[str, Player]:
    """A callable or an admission vector for every agent. Those that `policy` leaves out play the equilibrium.

    With `tune=False` this only checks `policy`, quickly, and a rule that would be tuned to its rivals is not.
    """
    spec, reference = parse_policy(policy), nash(scenario)
    named = named_slices(scenario, spec)
    players: dict[str, Player] = dict.fromkeys(scenario.agents, reference) | named
    Lineup(scenario, players)
    names = {agent: part.name for agent in named if tune and (part := spec.of(agent)) and part.name}
    for name in dict.fromkeys(names.values()):
        if fit := BASELINES[name].fit:
            ruled = [agent for agent in names if names[agent] == name]
            players |= dict.fromkeys(ruled, fit(scenario, players, ruled, reference.admission))
    return players


def named_slices(scenario: Scenario, policy: PolicyLike) -> dict[str, Player]:
    """The slices that `policy` speaks for, and what each plays before any tuning."""
    spec = parse_policy(policy)
    if spec.parts is None:
        return _players(scenario, spec)
    chosen: dict[str, Player] = {}
    made: dict[PolicySpec, dict[str, Player]] = {}
    for agent, part in spec.parts.items():
        agent_index(scenario.num_slices, agent)
        made[part] = made.get(part) or _players(scenario, part, agent)
        if agent not in made[part]:
            raise ValueError(f"policy: {part.label!r} was trained for {', '.join(made[part])}, not {agent}")
        chosen[agent] = made[part][agent]
    return chosen


def _players(scenario: Scenario, spec: PolicySpec, agent: str | None = None) -> dict[str, Player]:
    """An array is the admission of all slices, or of `agent` if it was given for that one."""
    if spec.make is None:
        return named_slices(scenario, spec)
    made = spec.make(scenario)
    if isinstance(made, Mapping):
        return dict(made)
    if not callable(made):
        sectors = (scenario.num_sectors,)
        made = check_finite(made, sectors, f"the admission of {agent}") if agent else StaticPolicy(scenario, made)
    return dict.fromkeys(scenario.agents, made)
