"""The job that scores some entries on one task. The task's reference is played once for all of them."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import scpf_env
from scpf_baselines.benchmark.jobs.inside_process import is_job_process
from scpf_baselines.benchmark.records.recorder import Recorder
from scpf_baselines.benchmark.results.protocol import MOST_OF_BUDGET
from scpf_baselines.benchmark.results.result import Result, SliceResult, Slices, Training, known_by
from scpf_baselines.benchmark.running.entries import Entry, LearnerEntry
from scpf_baselines.benchmark.running.learner_sources import LearnerError, import_learner
from scpf_baselines.benchmark.running.locks import locked
from scpf_baselines.benchmark.running.provenance import BY_ACTIONS, as_provenance, files_in, identity_of
from scpf_baselines.benchmark.running.runs import check_unedited
from scpf_baselines.benchmark.running.stored_rows import Unscored
from scpf_baselines.benchmark.suite.per_slice import PerSlice, one_per_slice
from scpf_baselines.benchmark.suite.playthroughs import fingerprint
from scpf_baselines.benchmark.suite.tasks import FOCAL, Task
from scpf_baselines.equilibrium import quick_ceiling
from scpf_baselines.evaluation import Evaluation, Evaluator
from scpf_baselines.policies import BASELINES, named_slices
from scpf_baselines.rollouts import RolloutPlan
from scpf_env import Scenario
from scpf_env.envs import Lineup

SHARED = "{} cannot be copied, so one object saw every slice's rows, against the protocol. Give its class instead."


def score_task(unscored: Sequence[Unscored], out: Path | None) -> list[Result]:
    """Make and return some results of one task, and keep each in `out` as it comes.

    If the entries' code is named by a file or module they are all of one row, and this is a process of their own.
    """
    task, first, _ = unscored[0]
    recorder = None
    if isinstance(first, LearnerEntry):
        recorder = Recorder(first.project, outputs=[each.entry.folder(first.out) for each in unscored])
        import_learner(first.learner.source)
    elif first.project:
        recorder = Recorder(first.project)

    scorer = TaskScorer(task)
    results = []
    for _, entry, identity in unscored:
        provenance = identity.provenance
        # Another process imports a function's module afresh, without the changes that the caller made to it.
        is_sent = is_job_process() and known_by(provenance) == BY_ACTIONS
        if is_sent and identity_of(entry, task.game).provenance != provenance:
            raise ValueError(f"{entry.label} acts otherwise in another process")

        findings = scorer.findings(entry, identity.training)
        if recorder and isinstance(entry, LearnerEntry):
            check_unedited(entry.learner, files_in(provenance), recorder)
        if recorder:
            provenance = provenance | as_provenance(recorder.hashes())

        result = Result(
            fingerprint=fingerprint(task),
            policy=entry.label,
            seed=entry.seed,
            task=task.name,
            evaluation_seed=task.evaluation_seed,
            training=identity.training,
            scpf_version=scpf_env.__version__,
            provenance=provenance,
            weights=identity.weights,
            **findings,
        )
        results.append(result)
        if out:
            with locked(out):
                result.write(entry.result_path(out, task))
    return results


class TaskScorer:
    """Plays entries on one task."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._scenario = task.scenario()
        self._agents = task.agents(self._scenario)
        self._evaluators: dict[RolloutPlan, Evaluator] = {}

        self._ceiling = None
        if task.rivals == "nash":
            ceiling = quick_ceiling(self._scenario, self._scenario.agents.index(FOCAL))
            if ceiling:
                self._ceiling = ceiling.carried_load / ceiling.static_load

    def findings(self, entry: Entry, training: Training) -> dict[str, Any]:
        """The fields of its `Result` that playing gives."""
        task = self._task
        found: dict[str, Any] = {"ceiling": self._ceiling}
        if task.track == "known":
            found["solo"] = {}

        error = try_first_step(entry, task, self._scenario)
        if error:
            found["cannot_play"] = str(error) if isinstance(error, ValueError) else repr(error)
            return found

        # The task's score, and in a known game each slice's alone among `nash` rivals.
        with _naming_errors(entry, task):
            policy = _per_slice(entry, task, self._scenario, self._agents)
            evaluation = self._play(policy, task.plan, f"Scoring {entry.label} on {task.name}")
            found["slices"] = self._slices(evaluation)
            if task.track == "known" and task.rivals:
                found["solo"] = found["slices"]
            elif task.track == "known":
                found["solo"] = self._solo(entry)

        found["knows_model"] = any(evaluation.knows_model[index] for index in evaluation.judged)
        if isinstance(entry, LearnerEntry):
            found["curve"] = self._curve(entry, training)
            if entry.learner.help.knows_model:
                found["knows_model"] = True
        found["notes"] = self._notes(entry, training, evaluation, policy)
        return found

    def _notes(self, entry: Entry, training: Training, evaluation: Evaluation, policy: PerSlice) -> list[str]:
        # Playing a scenario that training never met is the point here, so that is not noted.
        notes = [note for note in evaluation.notes if " was trained on " not in note]
        if policy.is_shared:
            notes.append(SHARED.format(entry.label))

        game = self._task.game
        budget = training.budget or game.budget
        steps = training.steps or 0
        if entry.label not in BASELINES and steps > MOST_OF_BUDGET * budget:
            notes.append(f"{entry.label} took {steps:,} steps, and the budget for {game.name} is {budget:,}.")
        return notes

    def _solo(self, entry: Entry) -> Slices:
        task = self._task
        slices: Slices = {}
        for agent in self._agents:
            policy = _per_slice(entry, task, self._scenario, [agent])
            evaluation = self._play(policy, task.solo_plan, f"Scoring {entry.label} on {task.name}, {agent} solo")
            slices |= self._slices(evaluation)
        return slices

    def _curve(self, entry: LearnerEntry, training: Training) -> dict[int, Slices]:
        """By their steps, how a few of the run's checkpoints fare."""
        task = self._task
        run = entry.run(task.game)
        if run is None or task.track == "rivals":
            return {}

        curve = {}
        plan = task.checkpoint_plan(self._scenario)
        for steps, path in run.checkpoints(training.steps or run.game.budget).items():
            load = functools.partial(entry.policy, task.game, self._scenario, path)
            with _naming_errors(entry, task, path):
                policy = one_per_slice(load, self._scenario, self._agents, makes_new=True)
                evaluation = self._play(policy, plan, f"Scoring {path} on {task.name}")
            curve[steps] = self._slices(evaluation)
        return curve

    def _play(self, policy: PerSlice, plan: RolloutPlan, label: str) -> Evaluation:
        if plan not in self._evaluators:
            self._evaluators[plan] = self._task.evaluator(self._scenario, plan)
        return self._evaluators[plan].score(policy.spec, label)

    def _slices(self, evaluation: Evaluation) -> Slices:
        assert evaluation.score_deviations is not None
        slices = {}
        for index in evaluation.judged:
            slices[self._scenario.agents[index]] = SliceResult(
                score=evaluation.score[index].item(),
                score_ci=evaluation.score_ci[index].item(),
                relative_load=evaluation.relative_load[index].item(),
                adjusted_btd_ratio=evaluation.adjusted_btd_ratio[index].item(),
                deviations=evaluation.score_deviations[:, index].round(5).tolist(),
            )
        return slices


def try_first_step(entry: Entry, task: Task, scenario: Scenario) -> Exception | None:
    """What goes wrong if the entry's policy takes a first step on a task. A learner's error is raised."""
    agents = task.agents(scenario)
    simulator = scpf_env.Simulator(scenario, 2, 0)
    observations = simulator.reset().observations
    try:
        with _naming_errors(entry, task):
            players = named_slices(scenario, _per_slice(entry, task, scenario, agents).spec)
            lineup = Lineup(scenario, players, [scenario.agents.index(agent) for agent in agents])
            lineup.reset(simulator.episode_seeds)
            lineup.act(observations)
    except (ImportError, MemoryError, LearnerError):  # the first two are about the machine
        raise
    except Exception as error:
        return error
    return None


def _per_slice(entry: Entry, task: Task, scenario: Scenario, agents: Sequence[str]) -> PerSlice:
    make = functools.partial(entry.policy, task.game, scenario)
    return one_per_slice(make, scenario, agents, makes_new=isinstance(entry, LearnerEntry))


def _naming_errors(entry: Entry, task: Task, checkpoint: Path | None = None) -> contextlib.AbstractContextManager[None]:
    """For a learner, name its run in any error."""
    run = None
    if isinstance(entry, LearnerEntry):
        run = entry.run(task.game)
    if run is None:
        return contextlib.nullcontext()
    policy = f"the policy that load gives for {checkpoint or run.folder}"
    return run.learner.source.naming_errors(f"was trained {run.where}, but {policy} cannot play {task.name}")
