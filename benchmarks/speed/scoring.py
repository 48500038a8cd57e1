"""What scoring a model in its own vector environment costs: `python -m benchmarks.speed.scoring`.

Each ratio is of CPU times, taken in turns. The vector has a game for each run. The exit status is 1 if one is too high.
"""

import sys
import time
from collections.abc import Iterator

from stable_baselines3 import PPO

import scpf_agents
import scpf_baselines
import scpf_env
from benchmarks.rows import Row, run_parts
from scpf_baselines.rollouts import make_plan

REPEATS = 3


def own_environment() -> Iterator[Row]:
    for scenario in ("tiny", "campus"):
        env = scpf_agents.SliceVecEnv(scenario, make_plan(scpf_env.load_scenario(scenario)).runs, assisted=True)
        model = PPO("MlpPolicy", env, n_steps=2, batch_size=env.num_envs, seed=0)
        times: dict[str, list[float]] = {"scenario": [], "env": []}
        for _ in range(REPEATS):
            for name, given in (("scenario", scenario), ("env", env)):
                began = time.process_time()
                scpf_baselines.evaluate(given, model, nash_conv=False)
                times[name].append(time.process_time() - began)
        cost = min(times["env"]) / min(times["scenario"])
        yield Row(f"evaluate(env) / evaluate(scenario), {scenario}", cost, at_most=1.5)


if __name__ == "__main__":
    sys.exit(run_parts([own_environment], sys.argv[1:]))
