"""`scpf bids`."""

from __future__ import annotations

import contextlib
import dataclasses
import glob
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, cast

import typer

from scpf_baselines.bidding import BidEvaluation, evaluate_bids, make_bidders
from scpf_baselines.learned import is_model_file
from scpf_cli.changes import SetOption, open_scenario
from scpf_cli.compare import BURN_IN_HELP, FIGURE_SUFFIXES, STEPS_HELP
from scpf_cli.output import (
    JsonOption,
    ScenarioArgument,
    print_json,
    print_note,
    print_table,
    printable,
    slice_labels,
    working,
)
from scpf_env import Scenario
from scpf_env.envs import BIDDERS, Observe
from scpf_env.support import check_destination

POLICY_HELP = (
    f"A built-in policy ({', '.join(BIDDERS)}), your own FILE.py:FUNCTION or MODULE:FUNCTION, or a Stable-Baselines3 "
    ".zip that was trained to bid. Opening a .zip runs the code pickled in it. To give each slice its own, write "
    "slice_0=POLICY,slice_1=POLICY; slices left out play nash. Repeat for more, or give a quoted pattern such as "
    "'models/*.zip'. By default, all built-in policies are scored."
)
OBSERVE_HELP = "Whose users a function of your own sees: all or own. A model sees what it was trained on."
ADMISSION_HELP = "How slices admit users: a static policy such as nash. By default, their best single probabilities."


def bids(
    scenario: ScenarioArgument = "paper-game",
    policy: Annotated[list[str] | None, typer.Option(help=POLICY_HELP)] = None,
    observe: Annotated[str, typer.Option(help=OBSERVE_HELP)] = "all",
    admission: Annotated[str | None, typer.Option(help=ADMISSION_HELP)] = None,
    runs: Annotated[int | None, typer.Option(help="How many independent episodes to play. By default 16.")] = None,
    steps: Annotated[int | None, typer.Option(help=STEPS_HELP)] = None,
    burn_in: Annotated[int | None, typer.Option(help=BURN_IN_HELP)] = None,
    seed: Annotated[int, typer.Option(help="The seed of the traffic. No seed replays a training episode.")] = 0,
    figure: Annotated[Path | None, typer.Option(help="Plot the results in this .png, .svg or .pdf file.")] = None,
    changes: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure how far policies of the bidding game are from its equilibrium.

    In this game each slice splits its share among the sectors. Its regret is the part of its users' delay (BTD) that
    best responses to its rivals' bids would have saved. All policies meet the same users.

    Example: scpf bids campus --policy scpf --policy myopic
    """
    if figure is not None:
        check_destination(figure, FIGURE_SUFFIXES, "--figure")

    # What a user's policy prints must not mix with the results.
    with working("Bidding"), contextlib.redirect_stdout(sys.stderr):
        loaded = open_scenario(scenario, changes)
        # Every policy is checked before the first is played.
        players = {label: make_bidders(label, loaded) for label in _expand(policy or list(BIDDERS))}
        results = {}
        for label, bidders in players.items():
            results[label] = evaluate_bids(
                loaded,
                bidders,
                observe=cast(Observe, observe),
                admission=admission,
                runs=runs,
                steps=steps,
                burn_in=burn_in,
                seed=seed,
            )

    if as_json:
        settings = {"scenario": scenario, "set": changes or [], "observe": observe, "admission": admission}
        by_policy = {label: dataclasses.asdict(result) for label, result in results.items()}
        print_json({"format_version": 1, **settings, "slices": list(loaded.agents), "policies": by_policy})
    else:
        _print_results(loaded, results)
    if figure is not None:
        from scpf_cli.bids_figure import save_figure

        save_figure(loaded, results, figure)
        print(f"Wrote {printable(figure)}", file=sys.stderr)


def _expand(policies: list[str]) -> list[str]:
    """Return the policies, with each pattern of .zip files replaced by those that it matches."""
    expanded = []
    for policy in policies:
        matches = []
        if not os.path.exists(policy):
            matches = [path for path in glob.glob(os.path.expanduser(policy)) if is_model_file(path)]
        expanded += sorted(matches) or [policy]
    return expanded


def _print_results(scenario: Scenario, results: Mapping[str, BidEvaluation]) -> None:
    rows = []
    for label, result in results.items():
        for v, name in enumerate(slice_labels(scenario)):
            regret = f"{result.regret[v]:.4f} ± {result.regret_ci[v]:.4f}"
            btd_ratio = f"{result.btd_ratio[v]:.3f} ± {result.btd_ratio_ci[v]:.3f}"
            if result.mean_btd[v] == 0:
                btd_ratio = "no users"
            if v == 0:
                rows.append([label, name, regret, btd_ratio, f"{result.nash_conv:.4f} ± {result.nash_conv_ci:.4f}"])
            else:
                rows.append(["", name, regret, btd_ratio, ""])
    print_table(["policy", "slice", "regret", "BTD / equilibrium's", "NashConv"], rows, text_columns=2)

    first = next(iter(results.values()))
    print_note(
        "Regret is the part of a slice's BTD that best responses would have saved, and NashConv is the sum of the "
        f"regrets. Each ± is a 95% interval, from {first.runs} runs of {first.steps} steps."
    )
