"""`scpf benchmark`."""

from __future__ import annotations

import contextlib
import io
import re
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from scpf_baselines.benchmark import (
    TRACKS,
    BenchmarkReport,
    LearnerError,
    built_in_learners,
    count_workers,
    run_benchmark,
    select_seeds,
    select_tasks,
    train_benchmark,
    train_entries,
)
from scpf_cli.benchmark_tables import cautions, markdown_summary, print_report
from scpf_cli.compare import FIGURE_SUFFIXES
from scpf_cli.output import POLICY_HELP, JsonOption, print_json, printable, working
from scpf_env.support import check_destination, write_whole

MORE_POLICIES = (
    "In a path, {game} stands for each training game and {seed} for each training seed. "
    "Repeat for more. By default nash, threshold, adaptive and generalist."
)
TRAIN_HELP = (
    "Train this learner, and then score it. Give FILE.py, with the functions train(game, seed, folder) and "
    f"load(folder, scenario), or one of default, {', '.join(built_in_learners())}. Repeat for more. It needs --out."
)
TASK_HELP = f"Only this task, or only this track: {', '.join(TRACKS)}. Repeat for more."
OUT_HELP = "Keep runs and results in this folder. After an interruption, the same command goes on from there."


def _option(text: str, flag: str | None = None) -> Any:
    return typer.Option(*[flag] if flag else [], help=text, show_default=False)


def benchmark(
    policy: Annotated[list[str] | None, _option(f"{POLICY_HELP} {MORE_POLICIES}")] = None,
    task: Annotated[list[str] | None, _option(TASK_HELP)] = None,
    published: Annotated[bool, _option("Add the published results. Alone, show just those.", "--published")] = False,
    merge: Annotated[list[Path] | None, _option("Report what this --out folder holds. Repeat for more.")] = None,
    train: Annotated[list[str] | None, _option(TRAIN_HELP)] = None,
    seed: Annotated[list[int] | None, _option("A training seed. Repeat for more. By default 0 to 4.")] = None,
    steps: Annotated[int | None, _option("Train for this many steps on each game, as a quick trial.")] = None,
    train_only: Annotated[bool, _option("Stop after training, and leave scoring for later.", "--train-only")] = False,
    out: Annotated[Path | None, _option(OUT_HELP)] = None,
    csv: Annotated[Path | None, _option("Write each slice's figures to this CSV file.")] = None,
    marl_eval: Annotated[Path | None, _option("Write the scores and curves to this JSON file, for marl-eval.")] = None,
    figure: Annotated[Path | None, _option("Draw the scores and curves in this .png, .svg or .pdf file.")] = None,
    markdown: Annotated[bool, _option("Print only the ranking, in Markdown.", "--markdown")] = False,
    workers: Annotated[int | None, _option("Processes to use. By default one for each core.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Score policies, or train and score learners, on the benchmark suite's 22 tasks."""
    outputs = {"--csv": (csv, (".csv",)), "--marl-eval": (marl_eval, (".json",)), "--figure": (figure, FIGURE_SUFFIXES)}
    for flag, (path, suffixes) in outputs.items():
        if path is not None:
            check_destination(path, suffixes, flag)
    if merge and (policy or train or seed or out):
        raise ValueError("--merge only reads results; score with --out first, and then give that folder to --merge")
    if train and out is None:
        raise ValueError("--train needs a folder for its runs; add --out FOLDER")
    if steps is not None and not train:
        raise ValueError("--steps is a budget for --train; the steps that are scored are fixed, so leave it out")
    if train_only and (not train or policy or published or csv or marl_eval or figure or markdown or as_json):
        raise ValueError("--train-only trains and reports nothing; give it with --train, and with no policy or output")
    if markdown and as_json:
        raise ValueError("--markdown and --json exclude each other; give one")

    task, seed, report = task or None, seed or None, None
    with working("Benchmarking"), contextlib.redirect_stdout(sys.stderr), _learners_traceback():
        if merge:
            report = BenchmarkReport.read(*merge, tasks=task)
        elif train and out and train_only:
            train_entries(train, out, select_tasks(task), select_seeds(seed), steps, count_workers(workers))
            return
        elif train and out:
            report = train_benchmark(train, out, task, policies=policy or (), seeds=seed, steps=steps, workers=workers)
        elif policy or not published:
            report = run_benchmark(policy or None, task, seeds=seed, out=out, workers=workers)
        elif out:
            report = BenchmarkReport.read(out, tasks=task)
        if published or report is None:
            report = BenchmarkReport.published(report, tasks=None if report else task)
    if as_json:
        print_json(report.to_dict())
        for caution in cautions(report):
            print(printable(caution), file=sys.stderr)
    elif markdown:
        print(markdown_summary(report), end="")
    else:
        print_report(report)
    if csv:
        write_text(csv, report.to_csv())
    if figure:
        from scpf_cli.benchmark_figure import save_figure

        save_figure(report, figure)
        print(f"Wrote {printable(figure)}", file=sys.stderr)
    if marl_eval:
        with working("Exporting"):
            text = report.to_marl_eval()
        write_text(marl_eval, text)


@contextlib.contextmanager
def _learners_traceback() -> Iterator[None]:
    """Show where a learner's own code failed, above the line that names its file, the game and the seed."""
    try:
        yield
    except LearnerError as error:
        cause = error.__cause__
        entry = cause.__traceback__ if cause else None
        while entry and re.match(r"scpf_(?!learners)|contextlib|importlib", entry.tb_frame.f_globals["__name__"]):
            entry = entry.tb_next
        if entry:
            traceback.print_exception(None, cause, entry)
        raise


def write_text(path: Path, text: str) -> None:
    write_whole(path, io.BytesIO(text.encode("utf-8", "backslashreplace")))
    print(f"Wrote {printable(path)}", file=sys.stderr)
