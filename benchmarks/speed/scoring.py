"""What scoring a model in its own vector environment costs, beside scoring it on the scenario."""

import functools
from collections.abc import Iterator

from stable_baselines3 import PPO

import scpf_agents
import scpf_env
from benchmarks.rows import Row
from benchmarks.speed.timing import cpu_seconds, size
from scpf_baselines import evaluate
from scpf_baselines.rollouts import make_plan


def scoring() -> Iterator[Row]:
    """The vector has a game for each run of the evaluation. Each side counts with its least time."""
    for scenario in ("tiny", "campus"):
        env = scpf_agents.SliceVecEnv(scenario, make_plan(scpf_env.load_scenario(scenario)).runs, assisted=True)
        model = PPO("MlpPolicy", env, n_steps=2, batch_size=env.num_envs, seed=0)
        on_scenario = []
        in_env = []
        for _ in range(size(3)):
            on_scenario.append(cpu_seconds(functools.partial(evaluate, scenario, model, nash_conv=False)))
            in_env.append(cpu_seconds(functools.partial(evaluate, env, model, nash_conv=False)))
        cost = min(in_env) / min(on_scenario)
        yield Row(f"time of evaluate(env) / evaluate(scenario), {scenario}", cost, at_most=1.5, key=f"own_{scenario}")
