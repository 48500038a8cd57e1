"""`scpf reproduce`."""

from __future__ import annotations

import csv
import io
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

from scpf_cli.output import JsonOption, console, print_json, print_note, print_table, printable
from scpf_env import save_scenario
from scpf_env.support import write_whole

_CHECKS = {
    "gain_difference": "Simulated BTD gains against the fixed-population formula",
    "calibrated_gain_difference": "The same in the calibrated setting",
    "gain_difference_poisson": "Simulated BTD gains against the paper's Poisson formula",
    "distributed_difference": "Loads of method distributed against high-load",
    "saturated_difference": "Loads of method saturated against both, where it applies",
    "difference_after_3_rounds": "Loads after 3 rounds of Algorithm 2 against high-load",
}


def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for the PNG, CSV and TOML files; earlier ones are replaced.")],
    seed: Annotated[int, typer.Option(min=0, help="The seed of the simulations.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Remake the tables and figures of the paper behind this game.

    The paper is "Statistical Multiplexing and Traffic Shaping Games for Network Slicing". Each result is made twice:
    with the built-in scenarios, and with scenarios calibrated so that users are spread as unevenly as in the paper.

    Example: scpf reproduce --out paper
    """
    from scpf_baselines.theory import reproduction
    from scpf_cli.reproduce_figures import FIGURES, draw

    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise ValueError(f"--out: cannot write in {str(out)!r} ({error.strerror}); choose another folder") from None

    # Write every table, a picture for those that are figures, and the calibrated scenarios.
    tables = _run(seed)
    files = []
    for name, rows in tables.items():
        files.append(out / f"{name}.csv")
        write_whole(files[-1], _as_csv(rows))
        figure = name.removeprefix(reproduction.CALIBRATED)
        if figure in FIGURES:
            files.append(out / f"{name}.png")
            write_whole(files[-1], draw(figure, rows, calibrated=figure != name))
    for scenario in reproduction.calibrated_scenarios():
        files.append(out / f"{scenario.name}.toml")
        save_scenario(scenario, files[-1])

    found = reproduction.summary(tables)
    findings = tables["findings"]
    if as_json:
        print_json({"format_version": 1, "seed": seed, "files": list(map(str, files)), **found, "findings": findings})
        return
    print_table(list(findings[0]), (list(row.values()) for row in findings))
    print_note("Calibrated: the area and the hot spots are fitted to the paper's norms, and to nothing else.")
    print()
    differences = ((text, f"{100 * found[key]:.2g}%") for key, text in _CHECKS.items() if found[key] is not None)
    print_table(("check", "largest difference"), differences)
    print_note(f"Algorithm 2 took up to {found['rounds_to_agree']} rounds to come within {reproduction.AGREEMENT:.1%}.")
    print(f"Wrote {len(files)} files in {printable(out)}")


def _run(seed: int) -> dict[str, list[dict[str, Any]]]:
    """Show a progress bar; without a terminal, a line for each new part."""
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    from scpf_baselines.theory import reproduction

    screen = console(stderr=True)
    columns = (BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TextColumn("{task.description}"))
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("", total=None)

        def report(done: int, total: int, label: str) -> None:
            if not screen.is_terminal and label != bar.tasks[0].description:
                screen.print(f"[{done + 1}/{total}] {label}")
            bar.update(task, completed=done, total=total, description=label)

        return reproduction.reproduce(seed, report)


def _as_csv(rows: list[dict[str, Any]]) -> io.BytesIO:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: f"{x:.8g}" if isinstance(x, float) else x for key, x in row.items()} for row in rows)
    return io.BytesIO(text.getvalue().encode())
