"""`scpf bids`."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Mapping
from typing import Annotated, cast

import typer

from scpf_baselines.bidding import BidEvaluation, evaluate_bids, make_bidders
from scpf_cli.changes import SetOption, open_scenario
from scpf_cli.compare import FIGURE_SUFFIXES
from scpf_cli.output import (
    JsonOption,
    ScenarioArgument,
    print_note,
    print_table,
    printable,
    working,
)
from scpf_cli.policy_runs import (
    BurnInOption,
    FigureOption,
    SeedOption,
    StepsOption,
    expand_patterns,
    print_results_as_json,
    rows_by_slice,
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
ADMISSION_HELP = (
    "How slices admit users: a static policy such as nash. By default, each uses the largest single probability that "
    "meets its target."
)


def bids(
    scenario: ScenarioArgument = "paper-game",
    policy: Annotated[list[str] | None, typer.Option(help=POLICY_HELP)] = None,
    observe: Annotated[str, typer.Option(help=OBSERVE_HELP)] = "all",
    admission: Annotated[str | None, typer.Option(help=ADMISSION_HELP)] = None,
    runs: Annotated[int | None, typer.Option(help="How many independent episodes to play. By default 16.")] = None,
    steps: StepsOption = None,
    burn_in: BurnInOption = None,
    seed: SeedOption = 0,
    figure: FigureOption = None,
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
        players = {label: make_bidders(label, loaded) for label in expand_patterns(policy or list(BIDDERS))}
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
        print_results_as_json(settings, loaded, results)
    else:
        _print_results(loaded, results)
    if figure is not None:
        from scpf_cli.bids_figure import save_figure

        save_figure(loaded, results, figure)
        print(f"Wrote {printable(figure)}", file=sys.stderr)


def _slice_cells(result: BidEvaluation, v: int) -> list[str]:
    regret = f"{result.regret[v]:.4f} ± {result.regret_ci[v]:.4f}"
    if result.mean_btd[v] == 0:
        return [regret, "no users"]
    return [regret, f"{result.btd_ratio[v]:.3f} ± {result.btd_ratio_ci[v]:.3f}"]


def _print_results(scenario: Scenario, results: Mapping[str, BidEvaluation]) -> None:
    rows = rows_by_slice(
        scenario, results, _slice_cells, lambda result: [f"{result.nash_conv:.4f} ± {result.nash_conv_ci:.4f}"]
    )
    print_table(["policy", "slice", "regret", "BTD / equilibrium's", "NashConv"], rows, text_columns=2)

    first = next(iter(results.values()))
    print_note(
        "Regret is the part of a slice's BTD that best responses would have saved, and NashConv is the sum of the "
        f"regrets. Each ± is a 95% interval, from {first.runs} runs of {first.steps} steps."
    )
