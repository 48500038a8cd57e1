"""What earns each game its place: `python -m benchmarks.studies.games [PART]...`."""

from __future__ import annotations

import sys
from collections.abc import Iterator

import numpy as np

import scpf_baselines
import scpf_env
from benchmarks.rows import Row, run_parts
from tests.oracles.built_in_games import best_load_by_steps, share_kept_ignoring_rivals

DRAWS = 24


def underdog() -> Iterator[Row]:
    for name, at_most in (("underdog", 0.8), ("paper-game", None)):
        kept = [share_kept_ignoring_rivals(scpf_env.load_model(name), v) for v in range(3)]
        detail = f"the others keep {kept[1]:.3f} and {kept[2]:.3f}"
        key = f"ignoring rivals/{name}"
        yield Row(f"{name}: slice 0 ignores its rivals, and keeps", kept[0], at_most=at_most, detail=detail, key=key)


def low_latency() -> Iterator[Row]:
    result = scpf_baselines.evaluate("low-latency", {"slice_0": "threshold"}, nash_conv=False)
    yield Row(
        "low-latency: slice 0's score under threshold", result.score[0], 1.15, detail=f"± {result.score_ci[0]:.3f}"
    )


def micro() -> Iterator[Row]:
    ceiling = scpf_baselines.feedback_ceiling("micro", "slice_0").carried_load
    static = scpf_baselines.solve_equilibrium("micro").carried_load[0]
    detail = f"{ceiling:.4f} against {static:.4f} users"
    yield Row("micro: slice 0's feedback ceiling / equilibrium", ceiling / static, 1.3, detail=detail)
    by_steps = best_load_by_steps(scpf_env.load_scenario("micro"))
    yield Row(
        "  the best policy that decides once a step / ceiling", by_steps / ceiling, detail=f"{by_steps:.4f} users"
    )


def cities() -> Iterator[Row]:
    """Test draws 0 to DRAWS − 1, each played by admissions that were made without looking at it."""
    draws = [scpf_env.sample_scenario("cities", seed) for seed in range(DRAWS)]
    equilibria = np.array([scpf_baselines.solve_equilibrium(draw).admission for draw in draws])

    def mean_and_error(admissions: np.ndarray) -> tuple[float, float]:
        pairs = zip(draws, admissions, strict=True)
        scores = [scpf_baselines.evaluate(*pair, runs=4, nash_conv=False).score.mean() for pair in pairs]
        return np.mean(scores), np.std(scores, ddof=1) / DRAWS**0.5

    mean, error = mean_and_error(np.roll(equilibria, -1, axis=0))
    yield Row("cities: mean score of the next draw's equilibrium", mean, at_most=0.85, key="next city/mean")
    yield Row("  its standard error", error, key="next city/standard error")

    mean, error = mean_and_error((equilibria.sum(axis=0) - equilibria) / (DRAWS - 1))
    yield Row("cities: mean score of the mean of the other equilibria", mean)
    yield Row("  its standard error", error)


if __name__ == "__main__":
    sys.exit(run_parts([underdog, low_latency, micro, cities], sys.argv[1:]))
