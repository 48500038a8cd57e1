"""The speed of each view, over that of the bare simulator on the same game."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.special

import scpf_agents
import scpf_env
from benchmarks.rows import Row
from benchmarks.speed.simulating import EPISODE, GAMES, batch
from benchmarks.speed.timing import Work, median_row, rates_in_turns, repeated, speed_ratio
from scpf_baselines import Equilibrium, solve_equilibrium

STEPS = 20  # in a turn of the views that are timed without their resets
OTHER_BIDDING_GAMES = ("campus", "rush-hour", "underdog", "low-latency")


def episode(env: Any, actions: object, equilibrium: Equilibrium, user_ticks: float) -> Work:
    """Return the work of one reset to the equilibrium and one episode, which simulates so many user-ticks."""

    def work() -> float:
        env.reset(options={"admission": equilibrium.admission})
        for _ in range(EPISODE):
            env.step(actions)
        return user_ticks

    return work


def sb3_episode(env: scpf_agents.SliceVecEnv, actions: np.ndarray) -> Work:
    """This view resets itself, to the default admission, so the users that it carries must be counted."""
    env.reset()

    def work() -> float:
        users = 0.0
        for _ in range(EPISODE):
            env.step(actions)
            users += env.result.carried_load.sum()
        return env.scenario.ticks_per_step * users

    return work


def slice_views() -> Iterator[Row]:
    """Each view plays whole episodes with the equilibrium's admission, and pays for its own resets."""
    game = scpf_env.load_scenario("paper-game")
    equilibrium = solve_equilibrium(game)
    admission = equilibrium.admission.astype(np.float32)
    user_ticks = EPISODE * game.ticks_per_step * equilibrium.carried_load.sum()

    by_agent = dict(zip(game.agents, admission, strict=True))
    single = episode(scpf_env.parallel_env(game, EPISODE), by_agent, equilibrium, user_ticks)
    what = "one PettingZoo environment / its part of the batch"
    yield speed_ratio(what, single, batch(game, 5), 201, at_least=0.6, key="pettingzoo")

    vector_env = scpf_env.SliceVectorEnv(GAMES, game, "slice_0", admission, max_cycles=EPISODE)
    plain_env = scpf_agents.SliceVecEnv(game, GAMES, max_cycles=EPISODE, seed=0)
    assisted_env = scpf_agents.SliceVecEnv(
        game, GAMES, max_cycles=EPISODE, seed=0, assisted=True, observation="sectors"
    )
    assisted_actions = scipy.special.logit(admission.clip(0.01, 0.99)) / 4
    works = [
        episode(vector_env, np.tile(admission[0], (GAMES, 1)), equilibrium, GAMES * user_ticks),
        batch(game, EPISODE),
        sb3_episode(plain_env, np.tile(2 * admission - 1, (GAMES, 1))),
        sb3_episode(assisted_env, np.tile(assisted_actions, (GAMES, 1))),
    ]
    vector, bare, plain, assisted = rates_in_turns(works, 15)
    yield median_row("Gymnasium vector / batch", vector / bare, at_least=0.85, key="gymnasium")
    yield median_row("SliceVecEnv / batch", plain / bare, at_least=0.85, key="sb3")
    yield median_row("SliceVecEnv, assisted, by sector / batch", assisted / bare, at_least=0.6, key="sb3_assisted")


def stepping_through(env: Any, actions: np.ndarray) -> Work:
    def work() -> float:
        for action in actions:
            env.step(action)
        return len(actions)

    return work


def sector_view() -> Iterator[Row]:
    """Both sides take the same random decisions to open or close each sector, whose mean is the equilibrium."""
    admission = solve_equilibrium("paper-game").admission
    levels = np.random.default_rng(0).binomial(1, admission.clip(0, 1), (STEPS, GAMES, *admission.shape))
    for reward, assisted, goal in (("slice", False, 0.7), ("sector", False, 0.7), ("difference", True, 0.6)):
        simulator = scpf_env.Simulator("paper-game", GAMES, 0)
        simulator.reset(admission=admission)
        view = scpf_env.SectorBatch("paper-game", GAMES, 0, reward=reward, assisted=assisted, max_cycles=sys.maxsize)
        view.reset(options={"admission": admission})

        what = f"SectorBatch, {reward=}, {assisted=} / batch"
        bare = stepping_through(simulator, levels.astype(float))
        yield speed_ratio(what, stepping_through(view, levels), bare, 15, at_least=goal, key=f"sectors_{reward}")


def default_steps(scenario: str) -> Work:
    """Return the work of stepping the bare simulator with the default admission, which the bidding game uses."""
    simulator = scpf_env.Simulator(scenario, GAMES, seed=0)
    simulator.reset()
    default = simulator.default_admission

    def step() -> None:
        period = simulator.time // (simulator.scenario.period_duration or 1) % len(default)
        simulator.step(default[period])

    return repeated(step, STEPS)


def bidding_steps(scenario: str) -> Work:
    env = scpf_agents.BiddingVecEnv(scenario, GAMES, seed=0, max_cycles=sys.maxsize)
    env.reset()
    actions = np.random.default_rng(0).normal(0, 0.2, (env.num_envs, *env.action_space.shape)).astype(np.float32)
    return repeated(lambda: env.step(actions), STEPS)


def bidding_view() -> Iterator[Row]:
    """The goal is for the default scenario. With fewer users the simulator is quicker, but bidding is not."""
    what = "BiddingVecEnv / batch, paper-game"
    yield speed_ratio(what, bidding_steps("paper-game"), default_steps("paper-game"), 25, at_least=0.6, key="bidding")
    for scenario in OTHER_BIDDING_GAMES:
        yield speed_ratio(f"BiddingVecEnv / batch, {scenario}", bidding_steps(scenario), default_steps(scenario), 9)
