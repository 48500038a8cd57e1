"""`scpf train`."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import shlex
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from scpf_cli.changes import SetOption, open_scenario_or_family
from scpf_cli.output import JsonOption, console, print_json, print_table, printable, working
from scpf_env import Family, Scenario
from scpf_env.scenario import load_scenario_or_family

if TYPE_CHECKING:
    from scpf_agents import TrainingStatus


OVER_TARGET = 1.02  # a BTD/target above which the command says so


def _option(text: str, *names: str) -> Any:
    """Return an option that shows no default, since the text says it. The true ones are in `TrainingSettings`."""
    return typer.Option(*names, help=text, show_default=False)


def train(
    scenario: Annotated[
        str | None, typer.Argument(help="A scenario or a family; by default paper-game, or the resumed run's.")
    ] = None,
    out: Annotated[str | None, _option("The run folder; by default runs/SCENARIO-seedSEED.")] = None,
    mode: Annotated[
        str | None,
        _option("shared (default): all slices, one network. independent: a network each. single: one slice learns."),
    ] = None,
    agent: Annotated[str | None, _option("Train only this slice, such as slice_0. Implies --mode single.")] = None,
    opponents: Annotated[str | None, _option("Who plays the others, as in --policy; by default nash.")] = None,
    algorithm: Annotated[str | None, _option("marginal (default), ppo or sac.")] = None,
    network: Annotated[
        str | None, _option("Of ppo and sac: sector (default), shared by sectors, or mlp, which has other defaults.")
    ] = None,
    lagrangian: Annotated[
        bool | None,
        _option(
            "For ppo and sac: adapt prices until the targets hold (default), or not.", "--lagrangian/--fixed-prices"
        ),
    ] = None,
    steps: Annotated[int | None, _option("A budget in steps; by default 300000.")] = None,
    minutes: Annotated[float | None, _option("A budget in wall time. With both, the first spent ends the run.")] = None,
    seed: Annotated[int | None, _option("By default 0.")] = None,
    games: Annotated[int | None, _option("Games simulated side by side; by default 64, or 8 for ppo.")] = None,
    threads: Annotated[int | None, _option("Threads that simulate; by default 1. Results are the same.")] = None,
    resume: Annotated[bool, _option("Go on from the run in --out, if there is one.", "--resume")] = False,
    overwrite: Annotated[bool, _option("Replace the run in --out.", "--overwrite")] = False,
    as_json: JsonOption = False,
    changes: SetOption = None,
    init: Annotated[str | None, _option("Fine-tune this policy: generalist, pretrained or a run folder.")] = None,
    rollout_steps: Annotated[int | None, _option("Steps of each game between updates; by default 32.")] = None,
    hidden: Annotated[
        int | None, _option("Units in a hidden layer; by default 16, 32 for ppo and sac, and 64 for mlp.")
    ] = None,
    learning_rate: Annotated[float | None, _option("Adam's; by default 0.005, or 0.003 for ppo.")] = None,
    gamma: Annotated[float | None, _option("The discount per step; by default 0.99, or 0.9 for ppo and sac.")] = None,
    gae_lambda: Annotated[float | None, _option("The returns' lambda; by default 0.98, or 0.4 for ppo.")] = None,
    consideration: Annotated[float | None, _option("The weight of the other slices' costs; 0 is selfish.")] = None,
    prices: Annotated[str | None, _option("For ppo and sac: each slice's first price, as in 1.1,1.2.")] = None,
    shared_credit: Annotated[
        float | None, _option("For ppo with mlp: the weight of other sectors' advantages.")
    ] = None,
    entropy: Annotated[float | None, _option("For ppo: the first weight of the entropy bonus.")] = None,
) -> None:
    """Train slices with reinforcement learning, and write a run folder."""
    import scpf_agents

    options: dict[str, Any] = {
        "mode": mode,
        "agent": agent,
        "algorithm": algorithm,
        "network": network,
        "lagrangian": lagrangian,
        "prices": _parse_prices(prices),
        "seed": seed,
        "steps": steps,
        "minutes": minutes,
        "games": games,
        "threads": threads,
        "rollout_steps": rollout_steps,
        "hidden": hidden,
        "learning_rate": learning_rate,
        "gamma": gamma,
        "gae_lambda": gae_lambda,
        "shared_credit": shared_credit,
        "entropy": entropy,
        "consideration": consideration,
    }
    settings = {name: value for name, value in options.items() if value is not None}

    with _ProgressDisplay() as show:
        source: str | Scenario | Family | None = scenario
        if changes:
            # With no scenario named, --set changes the one that `train` would take.
            default = "paper-game"
            if resume and out:
                default = out
            source = open_scenario_or_family(scenario or default, changes)
        status = scpf_agents.train(
            source, out, opponents=opponents, init=init, resume=resume, overwrite=overwrite, progress=show, **settings
        )

    if as_json:
        print_json({"format_version": 1, **dataclasses.asdict(status), "folder": str(status.folder)})
    else:
        _print_summary(status)


def _print_summary(status: TrainingStatus) -> None:
    figures = zip(status.agents, status.carried_load, status.btd_over_target, status.prices, strict=True)
    rows = [(name, f"{load:.2f}", f"{btd:.3f}", f"{price:.3f}") for name, load, btd, price in figures]
    print_table(("slice", "carried load", "BTD/target", "price"), rows)
    if status.btd_over_target.max() > OVER_TARGET:
        print("A slice ended over its BTD target. It may need a larger budget, or its target may be out of reach.")

    # A run folder also names its scenario, unless it was trained on a family.
    run = _quoted(status.folder)
    scenario = run
    if isinstance(load_scenario_or_family(status.folder), Family):
        scenario = "paper-game"
    print(f"Trained for {status.steps:,} steps in {status.seconds:.0f} s. To score the run on fresh seeds:")
    print(f"  scpf compare {scenario} --policy {run}")


def _parse_prices(prices: str | None) -> list[float] | None:
    if prices is None:
        return None
    try:
        return [float(price) for price in prices.split(",")]
    except ValueError:
        raise ValueError(f"--prices must be numbers with commas between, as in 1.1,1.2, not {prices!r}") from None


def _quoted(path: object) -> str:
    """Return a path as it can be pasted into a shell."""
    return shlex.quote(printable(path))


class _ProgressDisplay(contextlib.ExitStack):
    """A spinner during set-up, then a bar. Without a terminal, a line for every tenth of the budget.

    It is called with the status after each rollout.
    """

    def __enter__(self) -> _ProgressDisplay:
        self._screen = console(stderr=True)
        self._tenths_printed = 0
        self._last: TrainingStatus | None = None
        text = TextColumn("{task.description}", markup=False)
        self._bar = Progress(
            BarColumn(20), TaskProgressColumn(), TimeRemainingColumn(), text, console=self._screen, transient=True
        )
        self._task = self._bar.add_task("", total=1)
        self.enter_context(working("Setting up"))
        return self

    def __call__(self, status: TrainingStatus) -> None:
        if self._last is None:  # set-up is over, so the spinner gives way to the bar
            self.close()
            if self._screen.is_terminal:
                self.enter_context(self._bar)
        self._last = status

        text = f"{status.steps:,} steps"
        load = status.carried_load.sum()
        if not math.isnan(load):  # it is NaN until the learning curve has a point
            text += f", load {load:.1f}, worst BTD/target {status.btd_over_target.max():.3f}"
        self._bar.update(self._task, completed=status.progress, description=text)

        tenths = int(10 * status.progress)
        if not self._screen.is_terminal and tenths > self._tenths_printed:
            self._tenths_printed = tenths
            self._screen.print(f"{status.progress:4.0%} {status.seconds:5.0f} s  {text}")

    def __exit__(self, *error: Any) -> None:
        super().__exit__(*error)
        if error[0] is KeyboardInterrupt and self._last is not None:
            self._screen.print(f"Interrupted. To go on: scpf train --resume --out {_quoted(self._last.folder)}")
