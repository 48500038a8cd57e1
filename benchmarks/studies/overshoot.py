"""What breaking a target does to the score: `python -m benchmarks.studies.overshoot [SCENARIO]...`.

Each policy is the equilibrium for targets that are too high. It is played as an array, and as a function that wavers
just enough for its BTD to have to be estimated, like that of a trained policy.

All slices play that policy. On paper-game, the best-scoring slice gets this:

    BTD above the target    Relative load    Score
    0.3%                    1.003            0.999
    1%                      1.011            0.997
    3%                      1.031            0.991
    10%                     1.105            0.967
    50%                     1.506            0.773
"""

import sys

import numpy as np

import scpf_env
from scpf_baselines.equilibrium import Day, settle
from scpf_baselines.evaluation import Evaluator
from scpf_baselines.rollouts import make_plan

EXCESSES = (0.003, 0.01, 0.03, 0.1, 0.5)


def wavering(policy):
    rng = np.random.default_rng(0)
    return lambda observations: policy(observations) * (1 - 1e-9 * rng.random())


for name in sys.argv[1:] or ["paper-game"]:
    scenario = scpf_env.load_scenario(name)
    day, judge = Day.of(scenario), Evaluator(scenario, make_plan(scenario))
    print(f"{name}: of the slices that overshoot, the highest load and scores\nexcess  load    array   function")
    for excess in EXCESSES:
        admission = settle(day.with_targets(day.btd_target * (1 + excess))).admission
        policy, over = scpf_env.StaticPolicy(scenario, admission), day.mean_btd(admission) > day.btd_target
        array, function = judge.score(policy), judge.score(wavering(policy))
        highest = "  ".join(
            f"{values[over].max():.4f}" for values in (array.relative_load, array.score, function.score)
        )
        print(f"{excess:6.1%}  {highest}  {', '.join(function.verdicts)}", flush=True)
