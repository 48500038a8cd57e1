"""The one loop that plays a plan's runs, for every game and for any agent.

A driver resets and steps some batches from the outside. Each batch has a supervisor inside it, which seeds its runs
and hands every simulated step to a meter. So it does not matter what wrappers do to observations, rewards or frames.
"""

from __future__ import annotations

import copy
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Generic, NamedTuple, Protocol, TypeVar

from scpf_baselines.rollouts.episodes import RolloutPlan
from scpf_baselines.rollouts.rates import is_sampled
from scpf_env import StepResult
from scpf_env.envs import Encoding, Lineup, Player
from scpf_env.support import Array, FloatArray

log = logging.getLogger("scpf_env")

REPORT_EVERY = 5.0  # s, between messages on progress

Reading = TypeVar("Reading", covariant=True)


class Driver(Protocol):
    """Agents, with the environment in which they act.

    Attributes:
        encodings: one for each batch of games in the environment.
    """

    encodings: Sequence[Encoding]

    def without_time_limits(self) -> AbstractContextManager[None]:
        """Return a context in which no wrapper ends an episode for its length."""

    def reset(self, seed: int) -> None:
        """Start new episodes. `seed` is for wrappers that draw random numbers; the simulators' seeds are set inside."""

    def step(self) -> bool:
        """Let the agents act once, and return whether an episode has ended."""


class Meter(Protocol[Reading]):
    """Measures the runs of one batch."""

    def add(self, admission: Array, result: StepResult, is_counted: bool) -> None:
        """Take in one step, which was simulated under `admission`, (E, V, B). Steps of the burn-in are not counted."""

    def finish(self) -> Reading:
        """Return what was measured."""


class Deviation(NamedTuple):
    """A player who chooses the admission of slice `v`, in place of whoever plays that slice."""

    v: int
    player: Player


def play_runs(
    driver: Driver,
    plan: RolloutPlan,
    new_meter: Callable[[Encoding, int], Meter[Reading]],
    *,
    start: FloatArray | None = None,
    deviation: Deviation | None = None,
    count_rates: bool = False,
    label: str = "",
) -> list[Reading]:
    """Play the plan's runs, and return the readings of their batches, in the order of the runs.

    Run i always has the simulator's seed `plan.first_seed + i`. If the driver has fewer games than the plan has runs,
    it plays several rounds. Games that are left over in the last round are played, but not measured.

    Args:
        driver: the agents and their environment.
        plan: the runs.
        new_meter: takes a batch's encoding and a number n, and returns a meter for the batch's first n games.
        start: (periods, V, B), the admission in whose steady state the slices begin; by default the environment's own.
        deviation: replaces one slice's admission.
        count_rates: whether some of the steps have `rate_counts`, for a `RateMeter`.
        label: leads the messages on progress. With none, there are none.
    """
    readings = []
    progress = Progress(label)
    next_run = 0
    while next_run < plan.runs:
        # Give each batch the next runs.
        first_run = next_run
        supervisors = []
        for encoding in driver.encodings:
            supervisors.append(RunSupervisor(encoding, plan, next_run, new_meter, start, deviation, count_rates))
            next_run += encoding.episodes.simulator.num_envs
        measuring = [supervisor for supervisor in supervisors if supervisor.runs > 0]
        runs_in_round = sum(supervisor.runs for supervisor in measuring)

        # Play until the simulators, and not the wrappers around them, have taken all steps.
        with _supervised(supervisors), driver.without_time_limits():
            driver.reset(_seed_for_wrappers(plan, first_run))
            _require_started(supervisors)
            steps_taken = 0
            while steps_taken < plan.length:
                has_ended = driver.step()
                steps_taken = min(supervisor.steps_taken for supervisor in measuring)
                if has_ended and steps_taken < plan.length:
                    raise ValueError(
                        f"env: a wrapper ended an episode early, and each run of this evaluation is one episode of "
                        f"{plan.length} steps; evaluate without that wrapper"
                    )
                progress.report((first_run + runs_in_round * steps_taken / plan.length) / plan.runs)
        readings += [supervisor.finish() for supervisor in measuring]
    return readings


class RunSupervisor(Generic[Reading]):
    """Turns one episode of a batch into the runs from `first_run` on. `play_runs` describes the other arguments.

    Attributes:
        runs: how many of the batch's games are runs of the plan.
        steps_taken: in those runs, up to their full length.
        has_started: whether the batch has been reset.
    """

    def __init__(
        self,
        encoding: Encoding,
        plan: RolloutPlan,
        first_run: int,
        new_meter: Callable[[Encoding, int], Meter[Reading]],
        start: FloatArray | None,
        deviation: Deviation | None,
        count_rates: bool,
    ) -> None:
        self.episodes = encoding.episodes
        self.seed = plan.first_seed + first_run
        self.start = start
        self.runs = max(min(self.episodes.simulator.num_envs, plan.runs - first_run), 0)
        self.steps_taken = 0
        self.has_started = False
        self._encoding = encoding
        self._plan = plan
        self._new_meter = new_meter
        self._count_rates = count_rates
        self._was_counting_rates = self.episodes.simulator.count_rates  # a wrapper may need them at every step

        # A player may have a state, so each batch gets its own.
        self._deviation = copy.deepcopy(deviation)
        if self._deviation is not None:
            v, player = self._deviation
            self._deviating = Lineup(self.episodes.simulator.scenario, {f"slice_{v}": player}, [v])

    def after_reset(self) -> None:
        if self.steps_taken == self._plan.length:  # a vector may reset itself after the last step
            return
        self.has_started = True
        self.steps_taken = 0
        if self.runs > 0:
            self._meter = self._new_meter(self._encoding, self.runs)
        if self._deviation is not None:
            self._deviating.reset(self.episodes.simulator.episode_seeds)

    def before_step(self, admission: Array) -> Array:
        is_counting = self._count_rates and is_sampled(self._plan, self.steps_taken)
        self.episodes.simulator.count_rates = is_counting or self._was_counting_rates
        if self._deviation is None:
            return admission
        v = self._deviation.v
        admission = admission.astype(float)  # a copy, since the array may be the agent's own
        admission[:, v] = self._deviating.act(self.episodes.last.observations)[:, v]
        return admission

    def after_step(self, admission: Array, result: StepResult) -> None:
        if self.runs == 0 or self.steps_taken == self._plan.length:  # a wrapper that skips frames may overshoot
            return
        self._meter.add(admission, result, self.steps_taken >= self._plan.burn_in)
        self.steps_taken += 1

    def finish(self) -> Reading:
        """Return what was measured."""
        return self._meter.finish()

    def leave(self) -> None:
        """End the batch's episodes, and give it back as it was."""
        self.episodes.supervisor = None
        self.episodes.simulator.count_rates = self._was_counting_rates
        self.episodes.truncate()


class Progress:
    """Logs how far a long task has come, every few seconds. With no label, it logs nothing."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._last_report = time.monotonic()

    def report(self, fraction: float) -> None:
        if self._label and time.monotonic() > self._last_report + REPORT_EVERY:
            log.info("%s: %.0f%%", self._label, 100 * fraction)
            self._last_report = time.monotonic()


@contextmanager
def _supervised(supervisors: Sequence[RunSupervisor[Reading]]) -> Iterator[None]:
    """Put the batches under their supervisors. They are given back afterwards, even if an agent failed."""
    for supervisor in supervisors:
        supervisor.episodes.supervisor = supervisor
    try:
        yield
    finally:
        for supervisor in supervisors:
            supervisor.leave()


def _require_started(supervisors: Sequence[RunSupervisor[Reading]]) -> None:
    if not all(supervisor.has_started for supervisor in supervisors):
        raise ValueError(
            "env: its reset() did not reset every environment that it holds, so it is not clear which of them to "
            "measure; evaluate in one that holds only the environments that it plays"
        )


def _seed_for_wrappers(plan: RolloutPlan, first_run: int) -> int:
    """Return a seed that is small enough for any library."""
    return (plan.first_seed + first_run) % 2**31
