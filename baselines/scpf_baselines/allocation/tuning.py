"""Tuning a yardstick to a scenario, on seeds that evaluation never uses.

The search simulates pairs of games that meet the same users. In every step and sector it draws a small random change of
the parameters, and plays it in one game of a pair and its opposite in the other. An action affects only its own sector
and step, so the difference of the two costs is due to that change alone. Each step therefore gives thousands of
independent samples of the gradient, which the search follows with momentum and a falling step size.
"""

from __future__ import annotations

import copy
import functools
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from scpf_baselines.allocation.tunable import TunableRule
from scpf_baselines.rollouts import TUNING, RolloutPlan, whole_days
from scpf_env import Scenario, Simulator, load_model
from scpf_env.envs import AllocationEpisodes, SectorAllocationEncoding, StaticAdmission
from scpf_env.support import Array, FloatArray, cached, digest, ratio, source_digest

STEPS = 800
EPISODE_STEPS = 100  # after which the games meet new users, so that even long calls give varied traffic
PAIRS = 32  # of games
WORK = 20_000  # users and sectors in all pairs, beyond which a larger network gets fewer pairs
MOMENTUM = 0.9
SCALE_MEMORY = 0.99  # of the mean square gradient, by which steps are scaled


def tuned(
    name: str, untuned: TunableRule, scenario: Scenario, weights: ArrayLike | None, admission: StaticAdmission
) -> TunableRule:
    """Return a copy of a rule with the best parameters that the search finds, or found before. `name` is for logs."""
    offered = load_model(scenario).load_matrix.sum() + scenario.num_sectors
    plan = RolloutPlan(int(np.clip(WORK // offered, 4, PAIRS)), STEPS, 0, 0, TUNING)
    episodes = AllocationEpisodes(Simulator(scenario, 2 * plan.runs), EPISODE_STEPS, None, admission)
    games = SectorAllocationEncoding(episodes, "factors", weights)

    # The matrices stand for any data files that the scenario names.
    model = load_model(scenario)
    settings = (scenario.model_dump_json(), model.load_matrix, model.delay_matrix, games.weights, episodes.admission)
    key = digest(*settings, plan, _source_digest())
    rule = copy.copy(untuned)
    (rule.parameters,) = cached(f"parameters-of-{name}", key, lambda: (_search(copy.copy(untuned), games, plan),))
    return rule


def _search(rule: TunableRule, games: SectorAllocationEncoding, plan: RolloutPlan) -> Array:
    """Move the rule's parameters downhill, and return them. `games` has two games for each of the plan's runs."""
    scenario = games.episodes.simulator.scenario
    rng = np.random.default_rng(plan.first_seed)
    shape = rule.parameters.shape
    is_shared = shape[-1] == 1
    all_but_sectors = tuple(range(len(shape) - 1))
    mean_gradient = np.zeros(shape)
    mean_square = np.zeros(shape[-1])

    for step, spread in enumerate(np.geomspace(*rule.spreads, plan.steps).tolist()):
        if step % EPISODE_STEPS == 0:
            tables = _start_pairs(games, plan, step // EPISODE_STEPS)

        # Game i plays a change, and game i + runs its opposite.
        change = rng.standard_normal((plan.runs, *shape[:-1], scenario.num_sectors), np.float32)
        trial = rule.parameters + spread * np.concatenate([change, -change])
        tables, rewards = games.step(rule.act(trial, tables).astype(float))

        # The gradient is that of the reward.
        advantage = (rewards[: plan.runs] - rewards[plan.runs :]) / spread
        gradient = np.einsum("n...b,nb->...b", change, advantage.astype(np.float32))
        if is_shared:
            gradient = gradient.sum(axis=-1, keepdims=True)

        # As in Adam, but with one scale for each sector, so that a parameter with no effect does not wander.
        mean_gradient += (1 - MOMENTUM) * (gradient - mean_gradient)
        mean_square += (1 - SCALE_MEMORY) * ((gradient**2).mean(axis=all_but_sectors) - mean_square)
        scale = np.sqrt(mean_square / (1 - SCALE_MEMORY ** (step + 1)))
        step_size = rule.step_size * (1 - step / plan.steps)
        rule.move((step_size * ratio(mean_gradient, scale)).astype(np.float32))
    rule.finish(games)
    return rule.parameters


def _start_pairs(games: SectorAllocationEncoding, plan: RolloutPlan, episode: int) -> FloatArray:
    """Start the next episodes, at times that are evenly spread over the day, and return their tables."""
    scenario = games.episodes.simulator.scenario
    seeds = [plan.first_seed + episode * plan.runs + pair for pair in range(plan.runs)]
    steps_per_day = whole_days(scenario, 1)
    shift = episode * EPISODE_STEPS / STEPS  # so that later episodes start between the earlier ones
    first_steps = (np.arange(plan.runs) + shift) * steps_per_day // plan.runs
    options = [{"time": int(first) * scenario.ticks_per_step} for first in first_steps]
    return games.reset(2 * seeds, 2 * options)


@functools.cache
def _source_digest() -> str:
    """Return a hash of the source of the rules, of the search and of the game."""
    own = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return digest(*own, source_digest("envs/allocation/*.py", "kernels/*.py"))
