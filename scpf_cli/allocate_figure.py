"""The figure of `scpf allocate`: a row for each policy, with its objective and each slice's ratio and rates."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from scpf_baselines.allocation import AllocationEvaluation
from scpf_cli.policy_rows import PolicyRows
from scpf_env import Scenario
from scpf_env.rendering import scenario_title
from scpf_env.rendering.figures import style


@style.house_style()
def save_figure(scenario: Scenario, results: Mapping[str, AllocationEvaluation], path: Path) -> None:
    """Draw the results, which are given by the policies' labels, in the format of the file's suffix."""
    title = f"The allocation game on {scenario_title(scenario)} under {scenario.sharing.upper()}"
    rows = PolicyRows(scenario, list(results), title, panels=3)
    objective_axes, ratio_axes, rate_axes = rows.panels
    for row, result in enumerate(results.values()):
        objective_axes.barh(row, result.objective, 0.45, xerr=result.objective_ci, color=style.FAINT, ecolor=style.INK)
        for v in np.flatnonzero(result.carried_load > 0).tolist():  # a slice with no users has nothing to show
            rows.mark(ratio_axes, row, v, result.target_ratio[v], result.target_ratio_ci[v])
            median = result.rate_p50[v]
            rows.mark(rate_axes, row, v, median, [[median - result.rate_p5[v]], [result.rate_p95[v] - median]])

    objective_axes.set_xlabel("objective, with its 95% interval")
    lower_bound = next(iter(results.values())).lower_bound
    if lower_bound is not None:
        objective_axes.axvline(lower_bound, color=style.INK, linestyle="--", linewidth=0.7)
        objective_axes.set_xlabel("objective, with its 95% interval; dashed: lower bound")

    ratio_axes.axvline(1, color=style.INK, linestyle="--", linewidth=0.7)
    ratio_axes.set_xlim(left=0)
    ratio_axes.set_xlabel("ratio to target, with its 95% interval")

    rate_axes.set(xscale="log", xlabel="users' rates in Mbit/s: 5%, 50% and 95%")
    rate_axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    lowest, highest = rate_axes.get_xlim()
    if highest > 10 * lowest:  # in a narrower range, the minor ticks may be the only ones
        rate_axes.xaxis.set_minor_formatter(NullFormatter())
    rows.save(path)
