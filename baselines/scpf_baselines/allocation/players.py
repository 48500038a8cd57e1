"""From a policy of the allocation game as it was named to one that can be called."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scpf_baselines.allocation.models import model_allocator
from scpf_baselines.allocation.reactive import ReactiveRule
from scpf_baselines.allocation.static import StaticSplit
from scpf_baselines.allocation.tuning import tuned
from scpf_baselines.learned import SB3Model
from scpf_baselines.policies import open_policy, static_admission
from scpf_env import Policy, load_scenario
from scpf_env.envs import StaticAdmission
from scpf_env.scenario import ScenarioLike


def make_allocator(
    policy: Any,
    scenario: ScenarioLike = "services",
    *,
    weights: ArrayLike | None = None,
    admission: StaticAdmission | str = None,
) -> Policy:
    """Return a policy of the allocation game, from a name or any of the other forms below.

    The policy is a callable. It takes the sectors' observations in n games, of shape (n, B, F), and returns their
    actions, of shape (n, B, V).

    | Given | Meaning |
    |---|---|
    | `"fixed"` | The action 0, which leaves the scenario's shares as they are |
    | `"best-static"` | The best constant action for each sector |
    | `"reactive"` | A hand-written rule that divides each sector by the users whom it expects there |
    | A callable | It is returned as it is |
    | `"rules.py:f"`, `"module:f"` | Such a function, or a class that takes the scenario. This runs the file |
    | `"model.zip"`, a model | As in `SB3Model`. It acts as it did in training. This runs the file's pickled code |

    `best-static` and `reactive` are tuned for the scenario, the `weights` and the `admission`, on traffic that no
    evaluation uses. That takes some seconds the first time, and is then read from the disk cache. The three built-in
    policies give actions of the form "factors", and also take a single table, (B, F).

    Examples:
        >>> import gymnasium, scpf_baselines
        >>> env = gymnasium.make("scpf_env:Provider-v0", scenario="tiny")
        >>> observation, info = env.reset(seed=0)
        >>> scpf_baselines.make_allocator("fixed", "tiny")(observation).shape  # 4 sectors and 2 slices
        (4, 2)
    """
    scenario = load_scenario(scenario)
    opened = open_policy(policy, scenario, "allocation")
    if isinstance(opened, SB3Model):
        return model_allocator(opened, scenario)
    if not isinstance(opened, str):
        return opened

    fixed = StaticSplit(np.zeros((scenario.num_slices, scenario.num_sectors), np.float32))
    if opened == "fixed":
        return fixed
    untuned = {"best-static": fixed, "reactive": ReactiveRule(scenario)}[opened]
    return tuned(opened, untuned, scenario, weights, static_admission(scenario, admission))
