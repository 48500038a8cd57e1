"""The figure of `scpf bids`: a row for each policy, with each slice's regret and BTD."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from scpf_baselines.bidding import BidEvaluation
from scpf_cli.policy_rows import PolicyRows
from scpf_env import Scenario
from scpf_env.rendering import scenario_title
from scpf_env.rendering.figures import style

LINEAR_BELOW = 1e-3  # regrets span several decades, and can be 0


@style.house_style()
def save_figure(scenario: Scenario, results: Mapping[str, BidEvaluation], path: Path) -> None:
    """Draw the results, which are given by the policies' labels, in the format of the file's suffix."""
    title = f"The bidding game on {scenario_title(scenario)}, with 95% intervals"
    rows = PolicyRows(scenario, list(results), title, panels=2)
    regret_axes, btd_axes = rows.panels
    for row, result in enumerate(results.values()):
        for v in np.flatnonzero(result.mean_btd > 0).tolist():  # a slice with no users has nothing to show
            rows.mark(regret_axes, row, v, result.regret[v], result.regret_ci[v])
            rows.mark(btd_axes, row, v, result.btd_ratio[v], result.btd_ratio_ci[v])

    regret_axes.set_xscale("symlog", linthresh=LINEAR_BELOW)
    regret_axes.set_xticks([0, 0.001, 0.01, 0.1, 1], ["0", "0.001", "0.01", "0.1", "1"])
    regret_axes.set(xlim=(-0.1 * LINEAR_BELOW, 1.2), xlabel="regret (logarithmic above 0.001)")
    btd_axes.set_xlabel("BTD / the equilibrium's")
    btd_axes.axvline(1, color=style.INK, linestyle="--", linewidth=0.7)
    rows.save(path)
