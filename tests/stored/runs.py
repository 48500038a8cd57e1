"""Small runs as a release stores them, and what that release's policies answer.

`python -m tests.stored.runs FOLDER` records them for the installed code. Do that once for each release.
"""

import contextlib
import json
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np

import scpf_agents
import scpf_baselines
import scpf_env
from scpf_baselines.benchmark.rivals import OTHER_SEED

CALLS = {"share": 0.5, "normalized_btd_target": 6, "arrival_rate": 0.6, "mean_duration": 60}
DAY = {
    "network": {"kind": "cellular", "rings": 0},
    "period_duration": 400,
    "slices": [CALLS, CALLS | {"periods": [{"arrival_factor": 0.5}, {"arrival_factor": 1.5}]}],
}
STAYS = {"share": 0.5, "normalized_btd_target": 6, "mean_sojourn": 20, "reciprocal_capacity": 0.1}
FAMILY = {
    "network": {"kind": "queueing", "sectors": 3},
    "slices": [STAYS | {"arrival_rate": {"uniform": [0.3, 1]}}] * 2,
    "family": {},
}
RUNS = {  # what each trains on, what it is then asked to play, and its settings
    "marginal": (DAY, DAY, {"mode": "independent"}),
    "family": (FAMILY, DAY, {}),
    "ppo": ("tiny", "tiny", {"algorithm": "ppo"}),
}
RULES = {
    "adaptive on a day": ("adaptive", DAY),
    "adaptive under gps": ("adaptive", scpf_env.load_scenario("tiny").replace(sharing="gps")),
    "threshold on a day": ("threshold", DAY),
    "threshold on tiny": ("threshold", "tiny"),
    "random on tiny": ("random", "tiny"),
    "other-seed": (OTHER_SEED, "underdog"),
}
STEPS = 16_384


def answers(policy, scenario, steps=range(120)):
    """A policy's admissions at every 10th of some `steps` of an episode that is the same whatever it answers."""
    simulator, rows = scpf_env.Simulator(scenario, seed=3), []
    usual = scpf_baselines.solve_equilibrium(scenario).admission  # near it, few answers are just 0 or 1
    result = simulator.reset(admission=usual)
    for step in range(steps.stop):
        if step in steps:
            rows.append(policy(result.observations[0]))
        result = simulator.step(usual[None] * (0.85 + 0.15 * np.sin(step / 9)))
    return np.round(rows[9::10], 4).tolist()


def answers_of(name, scenario):
    return answers(scpf_baselines.make_policy(name, scenario), scenario)


def interrupt(status):
    if status.progress > 0.6:
        raise KeyboardInterrupt


def record(root):
    facts, pickled = {name: answers_of(*rule) for name, rule in RULES.items()}, {}
    for name, (game, scenario, settings) in RUNS.items():
        for state, progress in (("finished", None), ("unfinished", interrupt)):
            run = root / f"{name}-{state}"
            with contextlib.suppress(KeyboardInterrupt):
                scpf_agents.train(
                    game, run, steps=STEPS, games=16, rollout_steps=32, hidden=4, progress=progress, **settings
                )
            shutil.rmtree(run / "snapshots"), shutil.rmtree(run / "tensorboard"), (run / ".lock").unlink(True)
            facts[run.name] = answers_of(run, scenario)
    named = {f"{name}-finished": (root / f"{name}-finished", run[1]) for name, run in RUNS.items()}
    for name, (source, scenario) in (named | RULES).items():
        if name != "other-seed":
            pickled[name] = scpf_baselines.make_policy(source, scenario)
            answers(pickled[name], scenario, range(60))  # so that it is stored in the middle of an episode
    (root / "policies.pickle").write_bytes(pickle.dumps(pickled))
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(rows)}" for name, rows in facts.items())
    (root / "answers.json").write_text("{\n" + lines + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
