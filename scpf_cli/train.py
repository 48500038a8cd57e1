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
from scpf_cli.compare_tables import RATIO_HEADERS, measure_name
from scpf_cli.output import JsonOption, console, print_json, print_table, printable, working
from scpf_env import Family, Scenario
from scpf_env.scenario import load_scenario_or_family

if TYPE_CHECKING:
    from scpf_agents import TrainingStatus


# The command says so if a slice ends above these. An outage moves further with the load than a BTD, and is noisier.
OVER_BTD_TARGET = 1.02
OVER_MAX_OUTAGE = 1.1

HELP = {
    "scenario": "The scenario or family to train on. The default is paper-game, or that of the run being resumed.",
    "out": "The run folder to write. The default is runs/SCENARIO-seedSEED.",
    "mode": (
        "Who learns. With shared (the default), all slices share one neural network. With independent, each has its "
        "own. With single, one slice learns against fixed opponents."
    ),
    "agent": "Train only this slice, such as slice_0. This implies --mode single.",
    "opponents": "Who plays the slices that do not learn, written like --policy of compare. The default is nash.",
    "algorithm": (
        "One of marginal (the default, which learns what a new user will cost), ppo and sac. If a learning slice has "
        "max_outage, the default is ppo."
    ),
    "network": (
        "The neural network of ppo and sac. With sector (the default), one small network is applied to every sector. "
        "With mlp, it is fully connected, and several settings below have other defaults."
    ),
    "lagrangian": "For ppo and sac: adapt the rewards' prices until the targets are met (the default), or fix them.",
    "steps": "Stop after this many steps. The default is 300000, unless you give --minutes.",
    "minutes": "Stop after this many minutes. If you also give --steps, the first limit that is reached ends the run.",
    "seed": "Seeds the initial weights, the exploration and the simulator. The default is 0.",
    "games": "The number of games that are simulated side by side. The default is 64, or 8 for ppo.",
    "threads": "The number of threads that simulate. The default is 1, and results do not depend on it.",
    "resume": "Continue the run in --out, if there is one.",
    "overwrite": "Replace the run in --out.",
    "init": "Fine-tune this policy: generalist, pretrained or a run folder.",
    "rollout_steps": "The number of steps that each game plays between updates. The default is 32.",
    "hidden": "The number of units in a hidden layer. The default is 16, but 32 for ppo and sac, and 64 with mlp.",
    "learning_rate": "Adam's learning rate at the start. The default is 0.005, or 0.003 for ppo.",
    "gamma": "The discount per step. The default is 0.99, or 0.9 for ppo and sac.",
    "gae_lambda": "The lambda of the returns. The default is 0.98, or 0.4 for ppo.",
    "consideration": (
        "For marginal in the mode shared: the weight that a slice gives to what its users cost the other slices. "
        "The default is 0.3, and 0 is purely selfish."
    ),
    "prices": "For ppo and sac: the price in each slice's reward at the start, as in 1.1,1.2.",
    "shared_credit": "For ppo with mlp: the weight with which other sectors' advantages are added to a sector's own.",
    "entropy": "For ppo: the weight of the entropy bonus at the start.",
}


def _option(text: str, *names: str) -> Any:
    """Return an option that shows no default, since the text says it. The true ones are in `TrainingSettings`."""
    return typer.Option(*names, help=text, show_default=False)


def train(
    scenario: Annotated[str | None, typer.Argument(help=HELP["scenario"])] = None,
    out: Annotated[str | None, _option(HELP["out"])] = None,
    mode: Annotated[str | None, _option(HELP["mode"])] = None,
    agent: Annotated[str | None, _option(HELP["agent"])] = None,
    opponents: Annotated[str | None, _option(HELP["opponents"])] = None,
    algorithm: Annotated[str | None, _option(HELP["algorithm"])] = None,
    network: Annotated[str | None, _option(HELP["network"])] = None,
    lagrangian: Annotated[bool | None, _option(HELP["lagrangian"], "--lagrangian/--fixed-prices")] = None,
    steps: Annotated[int | None, _option(HELP["steps"])] = None,
    minutes: Annotated[float | None, _option(HELP["minutes"])] = None,
    seed: Annotated[int | None, _option(HELP["seed"])] = None,
    games: Annotated[int | None, _option(HELP["games"])] = None,
    threads: Annotated[int | None, _option(HELP["threads"])] = None,
    resume: Annotated[bool, _option(HELP["resume"], "--resume")] = False,
    overwrite: Annotated[bool, _option(HELP["overwrite"], "--overwrite")] = False,
    as_json: JsonOption = False,
    changes: SetOption = None,
    init: Annotated[str | None, _option(HELP["init"])] = None,
    rollout_steps: Annotated[int | None, _option(HELP["rollout_steps"])] = None,
    hidden: Annotated[int | None, _option(HELP["hidden"])] = None,
    learning_rate: Annotated[float | None, _option(HELP["learning_rate"])] = None,
    gamma: Annotated[float | None, _option(HELP["gamma"])] = None,
    gae_lambda: Annotated[float | None, _option(HELP["gae_lambda"])] = None,
    consideration: Annotated[float | None, _option(HELP["consideration"])] = None,
    prices: Annotated[str | None, _option(HELP["prices"])] = None,
    shared_credit: Annotated[float | None, _option(HELP["shared_credit"])] = None,
    entropy: Annotated[float | None, _option(HELP["entropy"])] = None,
) -> None:
    """Train slices with reinforcement learning, and write a run folder.

    The folder holds the trained policy, its settings and its learning curve. Give it to `scpf compare --policy` to
    score it.

    Example: scpf train tiny --steps 50000 --out runs/first
    """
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
    game = _game_of(status)
    print_table(("slice", "carried load", RATIO_HEADERS[measure_name(game)], "price"), rows)

    has_cap = [game.slices[game.agents.index(agent)].max_outage is not None for agent in status.agents]
    limits = [OVER_MAX_OUTAGE if is_capped else OVER_BTD_TARGET for is_capped in has_cap]
    if (status.btd_over_target > limits).any():
        print("A slice ended over its target. It may need a larger budget, or its target may be out of reach.")

    # A run folder also names its scenario, unless it was trained on a family.
    run = _quoted(status.folder)
    scenario = run
    if isinstance(load_scenario_or_family(status.folder), Family):
        scenario = "services" if any(has_cap) else "paper-game"
    print(f"Trained for {status.steps:,} steps in {status.seconds:.0f} s. To score the run on fresh seeds:")
    print(f"  scpf compare {scenario} --policy {run}")


def _game_of(status: TrainingStatus) -> Scenario:
    """Return the run's scenario. If it is trained on a family, one draw stands for that."""
    source = load_scenario_or_family(status.folder)
    if isinstance(source, Family):
        return source.draw(0)
    return source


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
            self._ratio_name = RATIO_HEADERS[measure_name(_game_of(status))]
            self.close()
            if self._screen.is_terminal:
                self.enter_context(self._bar)
        self._last = status

        text = f"{status.steps:,} steps"
        load = status.carried_load.sum()
        if not math.isnan(load):  # it is NaN until the learning curve has a point
            text += f", load {load:.1f}, worst {self._ratio_name} {status.btd_over_target.max():.3f}"
        self._bar.update(self._task, completed=status.progress, description=text)

        tenths = int(10 * status.progress)
        if not self._screen.is_terminal and tenths > self._tenths_printed:
            self._tenths_printed = tenths
            self._screen.print(f"{status.progress:4.0%} {status.seconds:5.0f} s  {text}")

    def __exit__(self, *error: Any) -> None:
        super().__exit__(*error)
        if error[0] is KeyboardInterrupt and self._last is not None:
            self._screen.print(f"Interrupted. To go on: scpf train --resume --out {_quoted(self._last.folder)}")
