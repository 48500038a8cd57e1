"""The simulator's side of Section VI-A. One seed gives the same users under every rule, so comparisons are paired."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from scpf_baselines.theory.gains import RIVAL_RULES, RULES, checked_admission
from scpf_baselines.theory.static_slicing import gain_ratio
from scpf_env import Simulator, load_model, load_scenario
from scpf_env.envs import agent_index
from scpf_env.scenario import ScenarioLike
from scpf_env.support import FloatArray, check_int, ratio

USERS_PER_BATCH = 200_000
Z_95 = 1.96


@dataclass(frozen=True, eq=False)
class SimulatedGains:
    """The result of `simulate_gains`: simulated values of the figures that `Analysis` computes.

    The dicts have the sharing rules' names as keys, and the arrays have shape (V,).

    Attributes:
        mean_btd: each slice's mean BTD under each rule, in s/Mbit.
        gain: the mean BTD under each rule divided by the mean BTD under SCPF.
        gain_ci: half the width of the 95% interval of `gain`.
        overall_gain: the gain for all slices together, as in `Analysis` (Eq. 12 and 13). Each sector's mean inverse
            peak rate is taken from the load model.
    """

    mean_btd: dict[str, FloatArray]
    gain: dict[str, FloatArray]
    gain_ci: dict[str, FloatArray]
    overall_gain: dict[str, float]


def simulate_gains(
    scenario: ScenarioLike = "paper-game", admission: Any = None, *, runs: int = 1000, seed: int = 0
) -> SimulatedGains:
    """Measure the mean BTD under each sharing rule, by simulating one step from each of many steady states.

    Args:
        scenario: the game, given as anything that `load_scenario` takes. If it has periods, the times of day are
            random.
        admission: the admission probabilities, of shape (V, B). By default everyone is admitted.
        runs: the number of independent steady states to draw.
        seed: seeds those draws.

    Examples:
        >>> from scpf_baselines import theory
        >>> theory.simulate_gains("tiny", runs=200).gain["ss"].round(2).tolist()
        [1.09, 0.97]
    """
    scenario = load_scenario(scenario)
    runs = check_int(runs, "runs", 2)
    seed = check_int(seed, "seed", 0)
    model = load_model(scenario)
    admission = checked_admission(model, admission)

    # Split the runs into batches that fit in memory.
    room = model.load_matrix.sum() + admission.size
    batches = np.array_split(np.arange(runs), np.ceil(runs / max(USERS_PER_BATCH // room, 1)))
    loads = model.loads(admission)
    capacity = ratio(loads, np.einsum("vbj,vj->vb", model.delay_matrix, admission))  # 1/δ

    # Simulate the same runs under each rule.
    btd_sums = {}
    normalized = {}
    users = np.zeros((runs, len(loads)))
    for rule in RULES:
        btd_sums[rule] = np.zeros(users.shape)
        slowdown_sum = np.zeros(len(loads))
        for batch in batches:
            seeds = [(seed << 40) + run for run in batch.tolist()]
            step = Simulator(scenario.replace(sharing=rule), len(batch), seeds).reset(admission=admission)
            btd_sums[rule][batch] = step.btd_sum
            users[batch] = step.carried_load
            slowdown_sum += (step.sector_btd_sum.sum(axis=0) * capacity).sum(axis=1)
        normalized[rule] = model.shares**2 @ ratio(slowdown_sum, users.sum(axis=0) * users.mean(axis=0))

    # A gain is a ratio of two means, so its interval comes from the spread of the paired residuals.
    reference = btd_sums["scpf"].mean(axis=0)
    gain = {str(rule): gain_ratio(btd_sums[rule].mean(axis=0), reference) for rule in RIVAL_RULES}
    spread = {rule: (btd_sums[rule] - gain[rule] * btd_sums["scpf"]).std(axis=0, ddof=1) for rule in RIVAL_RULES}
    return SimulatedGains(
        mean_btd={rule: gain_ratio(btd_sums[rule].sum(axis=0), users.sum(axis=0)) for rule in RULES},
        gain=gain,
        gain_ci={rule: gain_ratio(Z_95 * spread[rule] / runs**0.5, reference) for rule in RIVAL_RULES},
        overall_gain={rule: float(gain_ratio(normalized[rule], normalized["scpf"])) for rule in RIVAL_RULES},
    )


def user_btd(
    scenario: ScenarioLike = "paper-game",
    agent: str = "slice_0",
    admission: Any = None,
    *,
    seconds: int = 600,
    seed: int = 0,
) -> dict[str, FloatArray]:
    """Follow one user, and return its BTD in s/Mbit at each second, under each sharing rule.

    The user is drawn from the users of `agent` who are present at the start. The series ends early if it leaves.

    Args:
        scenario: the game, given as anything that `load_scenario` takes.
        agent: the name of the user's slice.
        admission: the admission probabilities, of shape (V, B). By default everyone is admitted.
        seconds: how long to follow the user.
        seed: seeds both the episode and the choice of the user.

    Examples:
        >>> from scpf_baselines import theory
        >>> series = theory.user_btd("paper-1", seconds=30)
        >>> series["scpf"].shape, sorted(series)
        ((30,), ['gps', 'scpf', 'ss'])
    """
    scenario = load_scenario(scenario).replace(ticks_per_step=1)
    seconds = check_int(seconds, "seconds")
    index = agent_index(scenario.num_slices, agent)
    admission = checked_admission(load_model(scenario), admission)

    series = {}
    for rule in RULES:
        simulator = Simulator(scenario.replace(sharing=rule), seed=check_int(seed, "seed", 0))
        simulator.reset(admission=admission)
        users = simulator.users()

        # The same seed gives the same users, and so the same choice, under every rule.
        candidates = np.sort(users.id[users.slice_index == index])
        if not candidates.size:
            raise ValueError(f"{agent} has no user at the start; admit more, or try another seed")
        chosen = np.random.default_rng(seed).choice(candidates)

        btd: list[float] = []
        while len(btd) < seconds and chosen in users.id:
            btd.append(users.btd[users.id == chosen][0])
            simulator.step(admission[None])
            users = simulator.users()
        series[str(rule)] = np.array(btd)
    return series
