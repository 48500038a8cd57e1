"""From a bidding policy as it was named to a player for every slice. The syntax is that of the admission game."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from scpf_baselines.bidding.models import model_bidders
from scpf_baselines.learned import SB3Model
from scpf_baselines.policies import PolicyLike, open_policy
from scpf_baselines.policies.parsing import names_slices, split_by_slice
from scpf_env import Family, Policy, Scenario
from scpf_env.envs import BIDDERS, agent_index, check_bidder
from scpf_env.scenario import FamilyLike, ScenarioLike, load_scenario_or_family


def make_bidders(policy: PolicyLike, scenario: ScenarioLike | FamilyLike = "paper-game") -> dict[str, Policy]:
    """Return a policy of the bidding game for each slice, in a form that you can pass as `opponents`.

    | Given | Meaning |
    |---|---|
    | `"nash"` | The equilibrium for the users who are present |
    | `"scpf"` | The same bid for each of the slice's users |
    | `"myopic"` | The best response to the rivals' bids of the last step |
    | A callable | It takes n slices' observations, of shape (n, B, F), and returns their actions, (n, B) |
    | `"rules.py:f"`, `"module:f"` | Such a function, or a class that takes the scenario. This runs the file |
    | `"model.zip"`, a model | As in `SB3Model`. It sees what it saw in training. This runs the file's pickled code |
    | `"slice_0=A,slice_2=B"`, a dict | Each slice that is named gets its own policy, in any form above |

    Slices that you leave out play `nash`. So do the slices that a model was not trained as, unless you give it to them
    by name.

    Examples:
        >>> import scpf_baselines, scpf_env
        >>> opponents = scpf_baselines.make_bidders("slice_1=myopic", "tiny")
        >>> scpf_env.bidding_env("tiny", agents=["slice_0"], opponents=opponents).possible_agents
        ['slice_0']
    """
    source = load_scenario_or_family(scenario)
    players = dict.fromkeys(source.agents, BIDDERS["nash"])
    by_slice: Mapping[str, Any]
    if isinstance(policy, Mapping):
        by_slice = policy
    elif isinstance(policy, str) and names_slices(policy):
        by_slice = split_by_slice(policy)
    else:
        return players | _players(policy, source, any_slice=False)

    # Slices that give the same name, path or model share one policy.
    made: dict[object, dict[str, Policy]] = {}
    for agent, part in by_slice.items():
        agent_index(source.num_slices, agent)
        key: object = id(part)
        if isinstance(part, str | os.PathLike):
            key = part
        if key not in made:
            made[key] = _players(part, source, any_slice=True)
        players[agent] = made[key][agent]
    return players


def _players(policy: Any, scenario: Scenario | Family, *, any_slice: bool) -> dict[str, Policy]:
    """Return one policy for each slice that it can play."""
    policy = open_policy(policy, scenario, "bidding")
    if isinstance(policy, SB3Model):
        return model_bidders(policy, scenario, any_slice=any_slice)
    return dict.fromkeys(scenario.agents, check_bidder(policy, "policy"))
