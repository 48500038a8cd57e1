"""marl-eval loads the suite's export, and draws all its plots from it."""

import json

import numpy as np
import pytest

from scpf_baselines import BenchmarkReport
from scpf_baselines.benchmark import SUITE
from tests.benchmark.test_report import SOME, learner, result

pytestmark = [pytest.mark.own_venv, pytest.mark.filterwarnings("ignore")]


@pytest.mark.parametrize(("environment", "scores"), [(SUITE, [1]), (f"{SUITE}-known", [0.2, 0.4, 0.6, 0.8, 1])])
def test_marl_eval_loads_and_draws_the_export(environment, scores, tmp_path, monkeypatch):
    from marl_eval.plotting_tools import plotting
    from marl_eval.utils.data_processing_utils import create_matrices_for_rliable, data_process_pipeline
    from marl_eval.utils.diagnose_data_errors import DiagnoseData

    monkeypatch.chdir(tmp_path)
    estimate = plotting.rly.get_interval_estimates
    monkeypatch.setattr(
        plotting.rly, "get_interval_estimates", lambda *given, **more: estimate(*given, **more | {"reps": 50})
    )
    results = learner("mine", SOME) + learner("Mine", SOME, marks=range(100, 1000, 100))
    results += [result(name, None, task, 0.9) for name in ("slice_0=a,slice_1=b", "extra") for task in SOME]
    raw = json.loads(BenchmarkReport(results).to_marl_eval())
    assert all(all(checks.values()) for checks in DiagnoseData(raw).check_data().values())

    processed = data_process_pipeline(raw, [])
    names = processed["extra"]["algorithm_list"]
    assert len(names) == 4
    final, curves = create_matrices_for_rliable(processed, environment, [])
    assert curves["extra"]["evaluation_interval"] == 200 or environment == SUITE
    assert final["mean_score"]["mine"][:, 0] == pytest.approx([1, 1.1])
    for name in names[:2]:
        np.testing.assert_allclose(curves["mean_score"][name][0, 0], scores)
    figures = [
        plotting.performance_profiles(final, "score", []),
        plotting.aggregate_scores(final, "score", [])[0],
        plotting.probability_of_improvement(final, "score", [], [[names[0], name] for name in names[1:]]),
        plotting.sample_efficiency_curves(curves, "score", [])[0],
        plotting.plot_single_task(processed, environment, "campus", "score", []),
    ]
    for number, figure in enumerate(figures):
        figure.figure.savefig(path := tmp_path / f"{number}.png", bbox_inches="tight")
        assert path.stat().st_size > 5000
