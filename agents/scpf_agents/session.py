"""The training loop: spending a budget, and keeping the run folder up to date."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scpf_agents.learners import make_learner
from scpf_agents.means import Means
from scpf_agents.run_folder import SNAPSHOTS, TENSORBOARD, Checkpoint, CurveRow, Record, RunFolder
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import FORMAT_VERSION, POLICY_FILE, MarginalPolicy
from scpf_env import Family, Scenario
from scpf_env.envs import Opponents
from scpf_env.support import FloatArray, ratio

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter

CURVE_POINTS = 100  # over the budget; each has a checkpoint
SNAPSHOT_POINTS = 10  # policies that are kept, over the budget
MAX_GAP = 30.0  # s between checkpoints
RECENT_POINTS = 8  # the most points of the curve that a status averages


@dataclass(frozen=True, eq=False)
class TrainingStatus:
    """The progress of a training run. The arrays have one entry for each learning slice.

    The figures come from the games that were trained on. For figures to publish, use `scpf_baselines.evaluate`.

    Attributes:
        folder: the run folder.
        steps: the number of steps that have been trained.
        seconds: the time that training has taken.
        progress: the fraction of the budget that is spent, from 0 to 1.
        agents: the names of the learning slices.
        carried_load: each slice's mean number of users, over the last few points of the learning curve.
        btd_over_target: each slice's mean BTD divided by its target, over the same points. For a slice with
            `max_outage`, it is the outage divided by that limit.
        prices: each slice's price at the last point of the learning curve.
    """

    folder: Path
    steps: int
    seconds: float
    progress: float
    agents: list[str]
    carried_load: FloatArray
    btd_over_target: FloatArray
    prices: FloatArray


class TrainingSession:
    """One process's work on a run, from a checkpoint to the end of the budget. Making one writes nothing.

    Args:
        folder: the run's, which the caller has locked.
        record: what run.json says about the run, beside its settings and progress.
        scenario: a scenario, or a family.
        settings: of the run.
        opponents: who plays the slices that do not learn.
        checkpoint: where to go on from; for a new run, an empty one.
        first_policy: for "marginal", the policy to start from.
    """

    def __init__(
        self,
        folder: RunFolder,
        record: Record,
        scenario: Scenario | Family,
        settings: TrainingSettings,
        opponents: Opponents,
        checkpoint: Checkpoint,
        first_policy: MarginalPolicy | None = None,
    ) -> None:
        self._folder = folder
        self._record = record
        self._settings = settings
        self._steps = checkpoint.steps
        self._seconds = checkpoint.seconds
        self._agents = [scenario.agents[v] for v in settings.slices(scenario)]
        self._curve: list[CurveRow] = []

        format_version = record.get("format_version", FORMAT_VERSION)  # a run keeps the format that it began in
        with _one_torch_thread():
            self._learner = make_learner(scenario, settings, opponents, self._steps, first_policy, format_version)

        if checkpoint.arrays:
            self._curve = folder.read_curve(self._steps)
            self._learner.restore(checkpoint.arrays)
            if self._progress < 1:
                record["resumed_at"] = [*record["resumed_at"], self._steps]

    @property
    def _progress(self) -> float:
        return self._settings.progress(self._steps, self._seconds)

    def record(self) -> Record:
        """Return the content of run.json."""
        return self._record | {
            "settings": self._settings.model_dump(mode="json"),
            "steps": self._steps,
            "seconds": round(self._seconds, 1),
            "finished": self._progress == 1,
        }

    def run(self, report: Callable[[TrainingStatus], None] | None) -> TrainingStatus:
        """Train until the budget is spent, and return the last status. `report` gets one after every rollout."""
        from torch.utils.tensorboard import SummaryWriter

        # A kill may have left some files behind the checkpoint, so write them all. A finished run stays untouched.
        if self._progress < 1 or not self._record.get("finished"):
            self._save(snapshot=self._steps == 0)

        if self._progress < 1:
            board_folder = (self._folder.path / TENSORBOARD).absolute()
            with SummaryWriter(str(board_folder), purge_step=self._steps + 1) as board, _one_torch_thread():
                self._spend_budget(board, report)
        return self._status()

    def _spend_budget(self, board: SummaryWriter, report: Callable[[TrainingStatus], None] | None) -> None:
        began = time.monotonic() - self._seconds
        saved_progress = self._progress
        saved_seconds = self._seconds
        unsaved_rollouts: list[Means] = []

        while self._progress < 1:
            unsaved_rollouts.append(self._learner.advance(self._progress))
            self._steps += self._settings.games * self._settings.rollout_steps
            self._seconds = time.monotonic() - began

            is_at_point = _passes_mark(saved_progress, self._progress, CURVE_POINTS)
            if is_at_point or self._seconds > saved_seconds + MAX_GAP:
                self._add_point(unsaved_rollouts, board)
                self._save(snapshot=_passes_mark(saved_progress, self._progress, SNAPSHOT_POINTS))
                saved_progress = self._progress
                saved_seconds = self._seconds
                unsaved_rollouts = []

            if report is not None:
                report(self._status())

    def _add_point(self, rollouts: Sequence[Means], board: SummaryWriter) -> None:
        """Add the mean of some rollouts to the learning curve, as a row for each agent, and to TensorBoard."""
        means = Means(*np.mean(rollouts, axis=0))
        columns = {
            "carried_load": means.carried_load,
            "btd_over_target": 1 + means.excess,
            "blocking": ratio(means.blocked, means.admitted + means.blocked),
            "reward": means.reward,
            "price": self._learner.current_prices,
        }
        for index, agent in enumerate(self._agents):
            row: CurveRow = {
                "steps": self._steps,
                "seconds": self._seconds,
                "slice": agent,
                "exploring": int(self._learner.exploring),
            }
            for name, column in columns.items():
                # Rounded as in the file, so that a run has the same status when it is opened again.
                row[name] = float(f"{column[index]:.6g}")
                board.add_scalar(f"{name}/{agent}", row[name], self._steps)
            self._curve.append(row)

        for name, value in self._learner.diagnostics.items():
            board.add_scalar(name, value, self._steps)
        board.flush()

    def _save(self, *, snapshot: bool) -> None:
        state = self._learner.state()
        if not all(np.isfinite(array).all() for array in state.values()):
            raise RuntimeError("training diverged, and the last sound checkpoint is kept; try a lower learning_rate")
        policy = self._learner.policy_bytes()

        # The order matters. A resumed run cuts the curve back to the checkpoint, and writes the later files anew.
        folder = self._folder
        folder.write_curve(self._curve)
        if snapshot:
            folder.write(Path(SNAPSHOTS, f"{self._steps:010d}", POLICY_FILE), policy)
        folder.write_checkpoint(Checkpoint(self._steps, self._seconds, state))
        folder.write(POLICY_FILE, policy)
        folder.write_record(self.record())

    def _status(self) -> TrainingStatus:
        if self._curve:
            # The last tenth of the curve, but at least one point.
            points = len(self._curve) // len(self._agents)
            recent = min(RECENT_POINTS, max(1, points // 10))
            load = self._mean_of_last(recent, "carried_load")
            btd_over_target = self._mean_of_last(recent, "btd_over_target")
            prices = self._mean_of_last(1, "price")
        else:
            load = np.full(len(self._agents), np.nan)
            btd_over_target = load.copy()
            prices = np.array(self._learner.current_prices)
        return TrainingStatus(
            folder=self._folder.path,
            steps=self._steps,
            seconds=self._seconds,
            progress=self._progress,
            agents=self._agents,
            carried_load=load,
            btd_over_target=btd_over_target,
            prices=prices,
        )

    def _mean_of_last(self, points: int, column: str) -> FloatArray:
        """Return each agent's mean of a column, over the curve's last points."""
        rows = self._curve[-points * len(self._agents) :]
        values = np.array([row[column] for row in rows])
        return values.reshape(-1, len(self._agents)).mean(axis=0)


def _passes_mark(before: float, now: float, marks: int) -> bool:
    """Return whether the progress from `before` to `now` reached one of some evenly spaced marks."""
    return int(now * marks) > int(before * marks)


@contextlib.contextmanager
def _one_torch_thread() -> Iterator[None]:
    """The networks are too small to gain from more, and sums then come out the same on any number of cores."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
