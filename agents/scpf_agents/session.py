"""The training loop: spending a budget, and keeping the run folder up to date."""

from __future__ import annotations

import contextlib
import pkgutil
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from scpf_agents.means import Means
from scpf_agents.run_folder import SNAPSHOTS, TENSORBOARD, Row, RunFolder
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import FORMAT_VERSION, POLICY_FILE, MarginalPolicy
from scpf_env import Family, Scenario
from scpf_env.support import Array, FloatArray, ratio

POINTS, SNAPSHOT_POINTS = 100, 10  # of the learning curve and of kept policies, over the budget
MAX_GAP = 30.0  # s between checkpoints
RECENT = 8  # points of the curve in a status
# Named and not imported, since torch takes seconds to import and all input is checked before that.
LEARNERS = {
    "marginal": "scpf_agents.marginal.learner:MarginalLearner",
    "sector": "scpf_agents.sb3.sector.learner:PerSectorLearner",
    "mlp": "scpf_agents.sb3.mlp.learner:MlpLearner",
    "old run": "scpf_agents.sb3.old_runs:OldRunLearner",
}
LAST_OLD_FORMAT = 3


class Algorithm(Protocol):
    """It is made from the scenario, the settings, the opponents, the steps spent, and any policy to start from."""

    exploring: bool

    @property
    def current_prices(self) -> FloatArray: ...

    @property
    def diagnostics(self) -> dict[str, float]:
        """More figures for TensorBoard."""

    def advance(self, progress: float) -> Means:
        """Play `rollout_steps` of each game and learn. `progress` is the part of the budget already spent."""

    def policy_bytes(self) -> bytes:
        """The policy file to ship if training ended now."""

    def state(self) -> dict[str, Array]:
        """All that a resumed run needs."""

    def restore(self, saved: dict[str, Array]) -> None: ...


@dataclass(frozen=True, eq=False)
class TrainingStatus:
    """Where a run stands. The arrays have one entry per agent.

    Load and BTD are means over the last few points of the learning curve, and the prices are those of its last point.
    All come from the games that were trained on. `scpf_baselines.evaluate` gives figures to publish.
    """

    folder: Path
    steps: int
    seconds: float
    progress: float
    agents: list[str]
    carried_load: FloatArray
    btd_over_target: FloatArray
    prices: FloatArray


class Session:
    """One process's work on a run, from a checkpoint (steps, seconds, arrays). Making one writes nothing."""

    def __init__(
        self,
        folder: RunFolder,
        record: dict[str, Any],
        scenario: Scenario | Family,
        settings: TrainingSettings,
        opponents: Any,
        checkpoint: tuple[int, float, dict[str, Array]],
        start: MarginalPolicy | None = None,
    ) -> None:
        self._folder, self._record, self._settings = folder, record, settings
        self._steps, self._seconds, saved = checkpoint
        self._agents = [scenario.agents[v] for v in settings.slices(scenario)]
        self._curve = folder.read_curve(self._steps) if saved else []
        with _one_torch_thread():
            make = pkgutil.resolve_name(LEARNERS[_kind_of_learner(settings, record)])
            self._learner: Algorithm = make(scenario, settings, opponents, self._steps, *[start] if start else [])
        if saved:
            self._learner.restore(saved)
            if self._progress < 1:
                record["resumed_at"] = [*record["resumed_at"], self._steps]

    @property
    def _progress(self) -> float:
        return self._settings.progress(self._steps, self._seconds)

    def record(self) -> dict[str, Any]:
        """The content of run.json."""
        status = {"steps": self._steps, "seconds": round(self._seconds, 1), "finished": self._progress == 1}
        return self._record | {"settings": self._settings.model_dump(mode="json")} | status

    def run(self, report: Callable[[TrainingStatus], None] | None) -> TrainingStatus:
        from torch.utils.tensorboard import SummaryWriter

        if self._progress < 1 or not self._record.get("finished"):
            self._save(snapshot=self._steps == 0)
        if self._progress == 1:
            return self._status()
        board = SummaryWriter(str((self._folder.path / TENSORBOARD).absolute()), purge_step=self._steps + 1)
        with board, _one_torch_thread():
            began, pending = time.monotonic() - self._seconds, []
            saved_progress, saved_seconds = self._progress, self._seconds
            while self._progress < 1:
                pending.append(self._learner.advance(self._progress))
                self._steps += self._settings.games * self._settings.rollout_steps
                self._seconds = time.monotonic() - began
                if _passes(saved_progress, self._progress, POINTS) or self._seconds > saved_seconds + MAX_GAP:
                    self._add_point(pending, board)
                    self._save(snapshot=_passes(saved_progress, self._progress, SNAPSHOT_POINTS))
                    saved_progress, saved_seconds, pending = self._progress, self._seconds, []
                if report is not None:
                    report(self._status())
        return self._status()

    def _add_point(self, rollouts: Sequence[Means], board: Any) -> None:
        means, learner = Means(*np.mean(rollouts, axis=0)), self._learner
        columns = {
            "carried_load": means.carried_load,
            "btd_over_target": 1 + means.excess,
            "blocking": ratio(means.blocked, means.admitted + means.blocked),
            "reward": means.reward,
            "price": learner.current_prices,
        }
        for index, agent in enumerate(self._agents):
            row: Row = {name: float(f"{column[index]:.6g}") for name, column in columns.items()}
            for name, value in row.items():
                board.add_scalar(f"{name}/{agent}", value, self._steps)
            self._curve.append(
                row
                | {"steps": self._steps, "seconds": self._seconds, "slice": agent, "exploring": int(learner.exploring)}
            )
        for name, value in learner.diagnostics.items():
            board.add_scalar(name, value, self._steps)
        board.flush()

    def _save(self, *, snapshot: bool) -> None:
        """The checkpoint commits a point. A resumed run cuts the curve back to it and writes the other files anew."""
        folder, state = self._folder, self._learner.state()
        if not all(np.isfinite(array).all() for array in state.values()):
            raise RuntimeError("training diverged, and the last sound checkpoint is kept; try a lower learning_rate")
        policy = self._learner.policy_bytes()
        folder.write_curve(self._curve)
        if snapshot:
            folder.write(Path(SNAPSHOTS, f"{self._steps:010d}", POLICY_FILE), policy)
        folder.write_checkpoint(self._steps, self._seconds, state)
        folder.write(POLICY_FILE, policy)
        folder.write_record(self.record())

    def _status(self) -> TrainingStatus:
        count = len(self._agents)
        points = min(RECENT, max(1, len(self._curve) // count // 10))
        recent = [(row["carried_load"], row["btd_over_target"]) for row in self._curve[-points * count :]]
        load, btd = np.reshape(recent or np.full((count, 2), np.nan), (-1, count, 2)).mean(axis=0).T
        prices = np.array([row["price"] for row in self._curve[-count:]] or self._learner.current_prices)
        return TrainingStatus(
            self._folder.path, self._steps, self._seconds, self._progress, self._agents, load, btd, prices
        )


def _kind_of_learner(settings: TrainingSettings, record: dict[str, Any]) -> str:
    """Return a key of LEARNERS. A run's record keeps the format that the run began in."""
    if settings.algorithm == "marginal":
        return "marginal"
    if record.get("format_version", FORMAT_VERSION) <= LAST_OLD_FORMAT:
        return "old run"
    return settings.network


def _passes(before: float, now: float, marks: int) -> bool:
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
