"""`scpf benchmark`."""

from __future__ import annotations

import ast
import contextlib
import io
import json
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Annotated, Any

import typer

from scpf_baselines.benchmark import (
    TRACKS,
    BenchmarkReport,
    JobTraceback,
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
from scpf_learners import BUILT_IN

MORE_POLICIES = (
    "In a path, {game} stands for each training game and {seed} for each training seed. "
    "Repeat for more. By default nash, threshold, adaptive and generalist."
)
TRAIN_HELP = (
    "Train this learner, and then score it. Give FILE.py, with the functions train(game, seed, folder) and "
    f"load(folder, scenario), or one of {', '.join(sorted(BUILT_IN))}. Repeat for more. It needs --out."
)
TASK_HELP = f"Only this task, or only this track: {', '.join(TRACKS)}. Repeat for more."
OUT_HELP = "Keep runs and results in this folder. After an interruption, the same command goes on from there."
SET_HELP = "Give train a setting, as in learning_rate=0.001. Repeat for more. Each choice is a row of its own."
ACCEPT_HELP = "Keep the runs in --out although files that they read have changed, and score them again."
SCHEDULER_HELP = "Run the jobs on the Dask cluster at this address. Its workers must share this folder and --out."
CONNECT_SECONDS = 10


def _option(text: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, show_default=False)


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
    settings: Annotated[list[str] | None, _option(SET_HELP, "--set")] = None,
    accept_edits: Annotated[bool, _option(ACCEPT_HELP, "--accept-edits")] = False,
    eval_seed: Annotated[int | None, _option("Score on other traffic than the protocol's, whose seed is 1000.")] = None,
    scheduler: Annotated[str | None, _option(SCHEDULER_HELP)] = None,
) -> None:
    """Score policies, or train and score learners, on the benchmark suite's 22 tasks.

    A policy is ready to play, and is given with --policy. A learner is a Python file that trains policies, and is given
    with --train. The result is a ranking, with 95% intervals.

    Example: scpf benchmark --policy threshold --task underdog
    """
    # Refuse what cannot work before anything runs.
    outputs = {"--csv": (csv, (".csv",)), "--marl-eval": (marl_eval, (".json",)), "--figure": (figure, FIGURE_SUFFIXES)}
    for flag, (path, suffixes) in outputs.items():
        if path is not None:
            check_destination(path, suffixes, flag)
    only_reads = bool(merge) or (published and not policy and not train)
    if merge and (policy or train or seed or out):
        raise ValueError("--merge only reads results; score with --out first, and then give that folder to --merge")
    if only_reads and (eval_seed is not None or scheduler):
        raise ValueError("--eval-seed and --scheduler are for scoring; name what to score with --policy or --train")
    if train and out is None:
        raise ValueError("--train needs a folder for its runs; add --out FOLDER")
    if steps is not None and not train:
        raise ValueError("--steps is a budget for --train; the steps that are scored are fixed, so leave it out")
    if (settings or accept_edits) and not train:
        raise ValueError("--set and --accept-edits are about a learner; give them with --train")
    if train_only and (not train or policy or published or csv or marl_eval or figure or markdown or as_json):
        raise ValueError("--train-only trains and reports nothing; give it with --train, and with no policy or output")
    if scheduler and workers is not None:
        raise ValueError("--workers and --scheduler exclude each other; the cluster has its own workers")
    if markdown and as_json:
        raise ValueError("--markdown and --json exclude each other; give one")
    tasks = task or None
    seeds = seed or None
    training: dict[str, Any] = {
        "settings": _parse_settings(settings or []),
        "accept_edits": accept_edits,
        "built_in": BUILT_IN,
    }

    # Train, score or read. Whatever a policy prints must not mix with the results.
    report = None
    with (
        _cluster(scheduler) as executor,
        _users_traceback(),
        working("Benchmarking"),
        contextlib.redirect_stdout(sys.stderr),
    ):
        scoring: dict[str, Any] = {"seeds": seeds, "workers": workers, "eval_seed": eval_seed, "executor": executor}
        if merge:
            report = BenchmarkReport.read(*merge, tasks=tasks)
        elif train and out and train_only:
            chosen = (select_tasks(tasks), select_seeds(seeds), steps, count_workers(workers))
            train_entries(train, out, *chosen, executor=executor, **training)
            return
        elif train and out:
            report = train_benchmark(train, out, tasks, policies=policy or (), steps=steps, **training, **scoring)
        elif not only_reads:
            report = run_benchmark(policy or None, tasks, out=out, **scoring)
        elif out:
            report = BenchmarkReport.read(out, tasks=tasks)

    if report is None:
        report = BenchmarkReport.published(tasks=tasks)
    elif published:
        report = BenchmarkReport.published(report)
    _print(report, as_json=as_json, markdown=markdown)
    _write_files(report, csv, figure, marl_eval)


def _parse_settings(assignments: Sequence[str]) -> dict[str, Any]:
    """By name, the values of some `--set NAME=VALUE`."""
    settings = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not name.isidentifier() or not text:
            raise ValueError(f"--set {assignment}: write NAME=VALUE, as in learning_rate=0.001")
        if name in settings:
            raise ValueError(f"--set gives {name} twice; run the command once for each value, with the same --out")
        settings[name] = _parse_value(name, text)
    return settings


def _parse_value(name: str, text: str) -> Any:
    """A value as JSON or Python writes it. Anything else is a text, unless it sets out to be a list or a dict."""
    for parse in (json.loads, ast.literal_eval):
        with contextlib.suppress(ValueError, SyntaxError, TypeError):
            return parse(text)
    if text[0] in "[{(":
        raise ValueError(f"""--set {name}: cannot read {text}; write [64, 64] or {{"key": "text"}}""")
    return text


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[Executor | None]:
    """Yield the executor of the Dask cluster at an address, or None without one."""
    if not address:
        yield None
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise ModuleNotFoundError("--scheduler needs Dask; pip install 'scpf-env[cluster]' brings it") from None

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(f"--scheduler: no Dask scheduler answers at {address} ({error}); check the address") from None
    with client:
        # Dask would otherwise take a job that it has seen before for done.
        yield client.get_executor(pure=False)


@contextlib.contextmanager
def _users_traceback() -> Iterator[None]:
    """Show where the user's code failed in a job's process, above the line that names the learner, game and seed."""
    try:
        yield
    except Exception as error:
        if not isinstance(error.__cause__, JobTraceback) or not str(error.__cause__):
            raise
        print(error.__cause__, end="", file=sys.stderr)
        if isinstance(error, ValueError):
            raise
        raise typer.Exit(1) from None


def _print(report: BenchmarkReport, *, as_json: bool, markdown: bool) -> None:
    if as_json:
        print_json(report.to_dict())
        for caution in cautions(report):
            print(printable(caution), file=sys.stderr)
    elif markdown:
        print(markdown_summary(report), end="")
    else:
        print_report(report)


def _write_files(report: BenchmarkReport, csv: Path | None, figure: Path | None, marl_eval: Path | None) -> None:
    if csv:
        write_text(csv, report.to_csv())
    if figure:
        from scpf_cli.benchmark_figure import save_figure  # matplotlib is slow to import

        save_figure(report, figure)
        print(f"Wrote {printable(figure)}", file=sys.stderr)
    if marl_eval:
        with working("Exporting"):
            text = report.to_marl_eval()
        write_text(marl_eval, text)


def write_text(path: Path, text: str) -> None:
    """Write a file whole, and say so."""
    write_whole(path, io.BytesIO(text.encode("utf-8", "backslashreplace")))
    print(f"Wrote {printable(path)}", file=sys.stderr)
