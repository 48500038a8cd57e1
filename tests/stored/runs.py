"""Small runs as a release stores them, and what that release's policies answer.

`python -m tests.stored.runs FOLDER` records them for the installed code. Do that once for each release. `runs-v2`
has the runs of RUNS and the answers of RULES. `runs-v3` and `runs-v4` have those of SHORT_RUNS, which
is what this file now records.
"""

import contextlib
import json
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import scpf_agents
import scpf_baselines
import scpf_env
from scpf_baselines.benchmark.suite.rivals import OTHER_SEED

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
SHORT_RUNS = {  # the scenario of each, and its settings
    "marginal": (DAY, {}),
    "ppo": ("tiny", {"algorithm": "ppo"}),
    "ppo-mlp": (DAY, {"network": "mlp", "mode": "independent"}),
    "sac": ("tiny", {"algorithm": "sac"}),
}
SHORT_BUDGET = {"steps": 512, "games": 4, "rollout_steps": 16, "hidden": 4}


def answers(policy, scenario, steps=range(120)):
    """Return a policy's admissions at every 10th of some `steps` of an episode that does not depend on them."""
    simulator = scpf_env.Simulator(scenario, seed=3)
    rows = []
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


def train_short_run(scenario, run, progress, settings):
    """Train a run, and remove the files that no test reads."""
    with contextlib.suppress(KeyboardInterrupt):
        scpf_agents.train(scenario, run, progress=progress, **SHORT_BUDGET, **settings)
    shutil.rmtree(run / "snapshots")
    shutil.rmtree(run / "tensorboard")
    (run / ".lock").unlink(missing_ok=True)


def answers_once_resumed(run, scenario):
    """Return the answers of a copy of an unfinished run, after it is trained to its end."""
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(run, Path(folder, "run"))
        scpf_agents.train(out=copy, resume=True)
        return answers_of(copy, scenario)


def record(root):
    facts = {}
    pickled = {}
    for name, (scenario, settings) in SHORT_RUNS.items():
        for state, progress in (("finished", None), ("unfinished", interrupt)):
            run = root / f"{name}-{state}"
            train_short_run(scenario, run, progress, settings)
            facts[run.name] = answers_of(run, scenario)
        facts[f"{name}-resumed"] = answers_once_resumed(root / f"{name}-unfinished", scenario)

        pickled[name] = scpf_baselines.make_policy(root / f"{name}-finished", scenario)
        answers(pickled[name], scenario, range(60))  # so that it is stored in the middle of an episode

    (root / "policies.pickle").write_bytes(pickle.dumps(pickled))
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(rows)}" for name, rows in facts.items())
    (root / "answers.json").write_text("{\n" + lines + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
