"""`scpf dimension`."""

from __future__ import annotations

import dataclasses

from scpf_baselines import theory
from scpf_cli.analyze import number, print_columns
from scpf_cli.changes import SetOption, open_scenario
from scpf_cli.output import JsonOption, ScenarioArgument, print_json, print_note, printable, slice_labels, working


def dimension(
    scenario: ScenarioArgument = "paper-game", changes: SetOption = None, as_json: JsonOption = False
) -> None:
    """Find shares of the network at which no slice has to turn users away.

    With those shares, every slice meets its delay (BTD) target while admitting everyone. If there are none, this names
    the slices that prevent it.

    Example: scpf dimension paper-4
    """
    with working("Dimensioning"):
        game = open_scenario(scenario, changes)
        result = theory.dimension(game)
    if as_json:
        print_json({"format_version": 1, "scenario": scenario, "set": changes or [], **dataclasses.asdict(result)})
        return
    labels = slice_labels(game)
    columns = {"load": result.load, "max load": result.max_load, "target": result.btd_target}
    if result.shares is not None and result.mean_btd is not None:
        columns |= {"mean BTD": result.mean_btd, "share": result.shares}
    print_columns(labels, columns)
    if len(result.overloaded) < len(labels):
        print("\nCoupling vectors, one in each column (Eq. 16)")
        print_columns(labels, dict(zip(game.agents, result.coupling.T, strict=True)))
    print("\nLoad is in users, BTD in s/Mbit.")
    if game.num_periods > 1:
        print_note(f"All periods count. Each slice is shown in its hardest: {', '.join(map(str, result.period))}.")
    if result.admissible:
        print_note(f"Admissible: every slice has a share of at least {number(result.margin)} to spare.")
        print_note(f"In full, the shares are {', '.join(f'{share:.9g}' for share in columns['share'])}.")
        return
    label = {agent: printable(text) for agent, text in zip(game.agents, labels, strict=True)}
    print("Not admissible: no shares meet every target.")
    for agent in result.overloaded:
        print_note(f"- {label[agent]} misses its target even with the network to itself.")
    for group in result.conflicts:
        print_note(f"- {' and '.join(label[agent] for agent in group)} cannot be served together.")
    print("Relax their targets or admit fewer users; `scpf solve` computes the admission control.")
