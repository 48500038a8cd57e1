"""One run of the default learner, advanced a rollout at a time. docs/marginal.md has its equations.

Shapes use n rows and B sectors. With A learning slices, row `game * A + i` is the i-th of them in a game.
"""

from __future__ import annotations

import math

import numpy as np

from scpf_agents.checkpoints import NEVER, restore, simulator_seed
from scpf_agents.marginal.regression import Regression
from scpf_agents.marginal.returns import Examples, examples_of, lambda_returns, step_of
from scpf_agents.marginal.routes import Routes, along_routes
from scpf_agents.marginal.start import first_policy
from scpf_agents.means import Means, MeanTracker
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import CONSTANTS, Decision, MarginalPolicy, Measured, default_threshold, policy_bytes
from scpf_env import Family, Scenario, Simulator
from scpf_env.envs import Episodes, OpponentFactory, Players
from scpf_env.support import Array, FloatArray


class MarginalLearner:
    """Plays its policy, works out what the users of each sector and step came to cost, and fits the policy to that.

    Args:
        game: a scenario, or a family. On a family the policy gets nothing that is tied to one network.
        settings: of the run.
        opponents: who plays the slices that do not learn.
        steps: those already spent.
        start: the policy to start from; by default the starting rule.
    """

    exploring = True

    def __init__(
        self,
        game: Scenario | Family,
        settings: TrainingSettings,
        opponents: Players | OpponentFactory | None,
        steps: int = 0,
        start: MarginalPolicy | None = None,
    ) -> None:
        simulator = Simulator(game, settings.games, simulator_seed(settings.seed, steps), threads=settings.threads)
        self._scenario, self._settings, self._is_family = simulator.scenario, settings, isinstance(game, Family)
        self._episodes = Episodes(simulator, NEVER, None, [game.agents[v] for v in settings.slices(game)], opponents)
        self._rng, self._prices = np.random.default_rng([settings.seed, steps]), np.ones(len(self._episodes.slices))
        self._means = MeanTracker(1 if self._is_family else self._scenario.num_periods, self._episodes.slices)
        self.policy = first_policy(self._scenario, settings, start, any_network=self._is_family)
        self._regressions = [Regression(weights) for weights in self.policy.members]
        measured = self.policy.measured
        self._scale = measured.threshold_scale.copy() if isinstance(measured, Measured) else np.ones(game.num_slices)
        self._start_episodes()

    def advance(self, progress: float) -> Means:
        """Play one rollout, and learn from it. `progress` is the part of the budget already spent."""
        if self._is_family and self._episodes.cycle >= CONSTANTS.episode_steps:
            self._start_episodes()
        examples, settings, members = self._rollout(), self._settings, len(self._regressions)
        rows = np.arange(len(examples.costs)).reshape(-1, members).T
        for regression, own in zip(self._regressions, rows, strict=True):
            batches = np.array_split(self._rng.permutation(own), min(CONSTANTS.minibatches, len(own)))
            regression.learn(examples, batches, settings.learning_rate * (1 - progress))
        threshold, target = self._decision.threshold, self._decision.signals.target
        both = np.reshape([threshold, threshold / default_threshold(target)], (2, settings.games, -1))
        threshold, scale = np.median(both, axis=1)
        self._prices = 1 / np.maximum(threshold.astype(float) - 1, 0.01)
        self._scale[self._episodes.slices] = np.minimum(scale, CONSTANTS.max_threshold_scale)
        return self._means.take()

    def _start_episodes(self) -> None:
        self._episodes.reset()
        self._routes = Routes(self._episodes, self.policy.measured.destinations if self.policy.measured else None)
        self.policy.reset()
        self._decision = self._decide()
        self._totals = np.zeros((3, self._settings.games * len(self._episodes.slices), 1), np.float32)

    def _rollout(self) -> Examples:
        episodes, settings, routes = self._episodes, self._settings, self._routes
        shares = episodes.select_agents(episodes.last.observations)[
            ..., episodes.simulator.observation_layout["share"].start
        ]
        consideration = (settings.consideration or 0) * (self._scenario.sharing == "scpf")
        decision = self._decision
        every = math.ceil(settings.rollout_steps * decision.cost.size / CONSTANTS.examples)
        steps, kept = [step_of(decision, shares, consideration)], {}
        for step in range(settings.rollout_steps):
            kinds = routes.kinds()
            if step % every == 0:
                kept[step] = decision, kinds
            if episodes.cycle % CONSTANTS.count_every == 0:
                routes.count()
            result = episodes.step(decision.admission.reshape(*shares.shape, -1))
            self._means.add(kinds * (not self._is_family), result)
            self._totals += [
                episodes.select_agents(each).reshape(-1, 1)
                for each in (result.carried_load, result.admitted, result.blocked)
            ]
            self._decision = decision = self._decide()
            steps.append(step_of(decision, shares, consideration))

        leaving = self._totals[1] / np.maximum(self._totals[0], 1e-9)  # per user and step, by Little's law
        returns = lambda_returns(steps, settings.gamma * np.exp(-leaving), settings.gae_lambda)
        tables, evidence = (each[:, episodes.slices] for each in self._update_tables())
        importance = np.minimum(1 + self._totals[2] / (self._totals[1] + 1), CONSTANTS.max_importance)
        kinds = np.concatenate([kinds for _, kinds in kept.values()])
        sources, rest = (np.concatenate([returns[step][part] for step in kept]) for part in range(2))
        costs = rest + along_routes(sources, tables, kinds)
        weights = np.tile(importance, (len(kept), 1)) * evidence[kinds].reshape(costs.shape)
        return examples_of([decision for decision, _ in kept.values()], costs, weights)

    def _update_tables(self) -> tuple[Array, Array]:
        tables, evidence = self._routes.tables()
        if self.policy.measured:
            self.policy.measured = self.policy.measured._replace(destinations=tables)
        return tables, evidence

    def _decide(self) -> Decision:
        observations = self._episodes.select_agents(self._episodes.last.observations)
        rows = observations.reshape(-1, observations.shape[2])
        return self.policy.decide(rows, self.policy.memory(rows))

    @property
    def current_prices(self) -> FloatArray:
        return self._prices

    @property
    def diagnostics(self) -> dict[str, float]:
        return {}

    def policy_bytes(self) -> bytes:
        return policy_bytes(self.finished_policy(), self._scenario)

    def finished_policy(self) -> MarginalPolicy:
        """The policy in training, but starting from the thresholds that the hold has found."""
        policy, measured = self.policy, self.policy.measured
        if isinstance(measured, Measured):
            measured = measured._replace(threshold_scale=self._scale)
        return type(policy)(self._scenario, policy.slices, policy.members, measured)

    def state(self) -> dict[str, Array]:
        """All that a resumed run needs, as views of the live arrays."""
        state = {"scale": self._scale} | ({} if self._is_family else {"routes": self._routes.sums})
        return state | {f"{i}.{k}": v for i, each in enumerate(self._regressions) for k, v in each.state().items()}

    def restore(self, saved: dict[str, Array]) -> None:
        """A checkpoint of format 2 is another optimizer's, so such a run goes on from its policy alone."""
        if "learned" not in saved:
            restore(self.state(), saved)
            self._update_tables()
