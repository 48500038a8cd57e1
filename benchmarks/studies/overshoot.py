"""What breaking a target does to the score: `python -m benchmarks.studies.overshoot [SCENARIO]...`.

Each policy is the equilibrium for targets that are too high. It is played as an array, and as a function that wavers
just enough for its BTD to have to be estimated, like that of a trained policy. All slices play that policy, and each
figure is the highest among the slices that overshoot.
"""

import sys
from collections.abc import Callable, Iterator

import numpy as np

import scpf_env
from benchmarks.rows import Row, run_parts
from scpf_baselines.equilibrium import Day, settle
from scpf_baselines.evaluation import Evaluator
from scpf_baselines.rollouts import make_plan

EXCESSES = (0.003, 0.01, 0.03, 0.1, 0.5)
MANUALS_EXAMPLE = ("paper-game", 0.1)


def wavering(policy: scpf_env.StaticPolicy) -> Callable[[np.ndarray], np.ndarray]:
    rng = np.random.default_rng(0)
    return lambda observations: policy(observations) * (1 - 1e-9 * rng.random())


def overshoot(names: list[str]) -> Iterator[Row]:
    for name in names:
        scenario = scpf_env.load_scenario(name)
        day = Day.of(scenario)
        judge = Evaluator(scenario, make_plan(scenario))
        for excess in EXCESSES:
            admission = settle(day.with_targets(day.btd_target * (1 + excess))).admission
            over = day.mean_btd(admission) > day.btd_target
            policy = scpf_env.StaticPolicy(scenario, admission)
            array, function = judge.score(policy), judge.score(wavering(policy))

            load_key = score_key = None
            if (name, excess) == MANUALS_EXAMPLE:
                load_key, score_key = "overshoot/load", "overshoot/score"
            load, score = array.relative_load[over].max(), array.score[over].max()
            detail = f"{score:.4f}, as a function {function.score[over].max():.4f}: {', '.join(function.verdicts)}"
            yield Row(f"{name}, {excess:.1%} over the target: relative load", load, detail=f"{load:.4f}", key=load_key)
            yield Row("  score", score, detail=detail, key=score_key)


if __name__ == "__main__":
    sys.exit(run_parts([overshoot], [], sys.argv[1:] or ["paper-game"]))
