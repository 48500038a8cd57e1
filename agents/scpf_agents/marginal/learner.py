"""One run of the default learner, advanced a rollout at a time. docs/marginal.md has its equations.

Shapes use n rows and B sectors. With A learning slices, row `game * A + i` is the i-th of them in a game.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from scpf_agents.checkpoints import NEVER, restore, simulator_seed
from scpf_agents.marginal.regression import Regression
from scpf_agents.marginal.returns import Examples, Step, examples_of, lambda_returns, step_of
from scpf_agents.marginal.routes import Routes, along_routes
from scpf_agents.marginal.start import first_policy
from scpf_agents.means import Means, MeanTracker
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import CONSTANTS, Decision, MarginalPolicy, Measured, default_threshold, policy_bytes
from scpf_env import Family, Scenario, Simulator
from scpf_env.envs import Episodes, OpponentFactory, Players
from scpf_env.support import Array, FloatArray


class Sample(NamedTuple):
    """A step of a rollout that is kept for the fit."""

    step: int
    decision: Decision
    table_index: Array  # (games,): which of the route tables each game had


class MarginalLearner:
    """Plays its policy, works out what the users of each sector and step came to cost, and fits the policy to that.

    Args:
        source: a scenario, or a family. On a family the policy gets nothing that is tied to one network.
        settings: of the run.
        opponents: who plays the slices that do not learn.
        steps: those already spent.
        start: the policy to start from; by default the starting rule.
    """

    exploring = True  # for the learning curve: every rollout is learned from

    def __init__(
        self,
        source: Scenario | Family,
        settings: TrainingSettings,
        opponents: Players | OpponentFactory | None,
        steps: int = 0,
        start: MarginalPolicy | None = None,
    ) -> None:
        self._settings = settings
        self._is_family = isinstance(source, Family)
        self._rng = np.random.default_rng([settings.seed, steps])

        # The games, which never end by themselves.
        simulator = Simulator(source, settings.games, simulator_seed(settings.seed, steps), threads=settings.threads)
        agents = [source.agents[v] for v in settings.slices(source)]
        self._episodes = Episodes(simulator, NEVER, None, agents, opponents)
        self._scenario = simulator.scenario

        # The policy, with a regression for each of its networks.
        self.policy = first_policy(self._scenario, settings, start, any_network=self._is_family)
        self._regressions = [Regression(weights) for weights in self.policy.members]
        if isinstance(self.policy.measured, Measured):
            self._threshold_scale = self.policy.measured.threshold_scale.copy()
        else:
            self._threshold_scale = np.ones(source.num_slices)

        # What the learning curve shows.
        num_periods = 1 if self._is_family else self._scenario.num_periods
        self._means = MeanTracker(num_periods, self._episodes.slices)
        self._prices = np.ones(len(agents))

        self._start_episodes()

    def advance(self, progress: float) -> Means:
        """Play one rollout, learn from it, and return its means. `progress` is the part of the budget already spent."""
        if self._is_family and self._episodes.cycle >= CONSTANTS.episode_steps:
            self._start_episodes()  # on new draws
        examples = self._rollout()

        # Fit each network to its rows. If every slice has its own, the rows take turns among them.
        learning_rate = self._settings.learning_rate * (1 - progress)
        for member, regression in enumerate(self._regressions):
            rows = np.arange(member, len(examples.costs), len(self._regressions))
            batches = np.array_split(self._rng.permutation(rows), min(CONSTANTS.minibatches, len(rows)))
            regression.learn(examples, batches, learning_rate)

        self._record_thresholds()
        return self._means.take()

    def _start_episodes(self) -> None:
        self._episodes.reset()
        measured = self.policy.measured
        self._routes = Routes(self._episodes, prior=None if measured is None else measured.destinations)
        self.policy.reset()
        self._decision = self._decide()

        # Each row's sums over the episode so far, (n, 1).
        num_rows = self._settings.games * len(self._episodes.slices)
        self._load_sum = np.zeros((num_rows, 1), np.float32)
        self._admitted_sum = np.zeros((num_rows, 1), np.float32)
        self._blocked_sum = np.zeros((num_rows, 1), np.float32)

    def _decide(self) -> Decision:
        """Return the policy's decision on the learning slices' latest observations."""
        observations = self._episodes.select_agents(self._episodes.last.observations)
        rows = observations.reshape(-1, observations.shape[2])
        return self.policy.decide(rows, self.policy.memory(rows))

    def _rollout(self) -> Examples:
        """Play `rollout_steps` steps, and return some of their decisions with the costs that followed."""
        settings = self._settings
        steps, samples = self._play()

        # Work out each step's return. A user's chance of leaving in a step follows from Little's law.
        leaving_rate = self._admitted_sum / np.maximum(self._load_sum, 1e-9)
        returns = lambda_returns(steps, settings.gamma * np.exp(-leaving_rate), settings.gae_lambda)

        # Follow the samples' users along the routes, as counted up to now.
        tables, evidence = self._update_tables()
        tables = tables[:, self._episodes.slices]
        evidence = evidence[:, self._episodes.slices]
        table_index = np.concatenate([sample.table_index for sample in samples])
        sources = np.concatenate([returns[sample.step].sources for sample in samples])
        rest = np.concatenate([returns[sample.step].rest for sample in samples])
        costs = rest + along_routes(sources, tables, table_index)

        # A slice that refuses many counts for more, and a route that rests on few counts for less.
        importance = np.minimum(1 + self._blocked_sum / (self._admitted_sum + 1), CONSTANTS.max_importance)
        weights = np.tile(importance, (len(samples), 1)) * evidence[table_index].reshape(costs.shape)
        return examples_of([sample.decision for sample in samples], costs, weights)

    def _play(self) -> tuple[list[Step], list[Sample]]:
        """Play the steps of a rollout. Return all of them with the one that follows, and evenly spaced samples."""
        episodes = self._episodes
        settings = self._settings
        share_column = episodes.simulator.observation_layout["share"].start
        shares = episodes.select_agents(episodes.last.observations)[..., share_column]  # (games, A)
        consideration = 0.0
        if self._scenario.sharing == "scpf":  # only its formula for the cost to other slices is known
            consideration = settings.consideration or 0.0
        sample_every = math.ceil(settings.rollout_steps * self._decision.cost.size / CONSTANTS.examples)

        steps = [step_of(self._decision, shares, consideration)]
        samples = []
        for step in range(settings.rollout_steps):
            table_index = self._routes.table_index()
            if step % sample_every == 0:
                samples.append(Sample(step, self._decision, table_index))
            if episodes.cycle % CONSTANTS.count_every == 0:
                self._routes.count()

            result = episodes.step(self._decision.admission.reshape(*shares.shape, -1))
            period = np.zeros_like(table_index) if self._is_family else table_index
            self._means.add(period, result)
            self._load_sum += episodes.select_agents(result.carried_load).reshape(-1, 1)
            self._admitted_sum += episodes.select_agents(result.admitted).reshape(-1, 1)
            self._blocked_sum += episodes.select_agents(result.blocked).reshape(-1, 1)

            self._decision = self._decide()
            steps.append(step_of(self._decision, shares, consideration))
        return steps, samples

    def _update_tables(self) -> tuple[Array, Array]:
        """Return `Routes.tables`, and give them to a policy that stores routes."""
        tables, evidence = self._routes.tables()
        if self.policy.measured is not None:
            self.policy.measured = self.policy.measured._replace(destinations=tables)
        return tables, evidence

    def _record_thresholds(self) -> None:
        """Note where the hold has put each learning slice's threshold, as a median over the games."""
        threshold = self._decision.threshold.reshape(self._settings.games, -1)
        default = default_threshold(self._decision.signals.target).reshape(threshold.shape)
        scale = np.median(threshold / default, axis=0)
        self._threshold_scale[self._episodes.slices] = np.minimum(scale, CONSTANTS.max_threshold_scale)

        # A threshold is 1 + 1/price.
        median_threshold = np.median(threshold, axis=0).astype(float)
        self._prices = 1 / np.maximum(median_threshold - 1, 0.01)

    # What a run records and stores

    @property
    def current_prices(self) -> FloatArray:
        """(A,): the prices that the present thresholds stand for."""
        return self._prices

    @property
    def diagnostics(self) -> dict[str, float]:
        """Further figures for the log, of which this learner has none."""
        return {}

    def policy_bytes(self) -> bytes:
        """Return the content of the policy's file."""
        return policy_bytes(self.finished_policy(), self._scenario)

    def finished_policy(self) -> MarginalPolicy:
        """Return the policy in training, but starting from the thresholds that the hold has found."""
        measured = self.policy.measured
        if isinstance(measured, Measured):
            measured = measured._replace(threshold_scale=self._threshold_scale)
        policy_class = type(self.policy)  # a run of format 2 keeps its `AdaptivePolicy`
        return policy_class(self._scenario, self.policy.slices, self.policy.members, measured)

    def state(self) -> dict[str, Array]:
        """Return all that a resumed run needs, as views of the live arrays."""
        state = {"scale": self._threshold_scale}
        if not self._is_family:  # a family's routes end with its draws
            state["routes"] = self._routes.sums
        for member, regression in enumerate(self._regressions):
            for name, array in regression.state().items():
                state[f"{member}.{name}"] = array
        return state

    def restore(self, saved: dict[str, Array]) -> None:
        """Take up a `state` that was saved."""
        if "learned" in saved:  # a checkpoint of format 2 is another optimizer's, so the run goes on from its policy
            return
        restore(self.state(), saved)
        self._update_tables()
