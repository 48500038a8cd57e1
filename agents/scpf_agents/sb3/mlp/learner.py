"""One run of PPO or SAC with the network "mlp", advanced a rollout at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.utils import set_random_seed

from scpf_agents.checkpoints import NEVER, model_seed, restore, simulator_seed
from scpf_agents.constraint import Prices
from scpf_agents.means import Means
from scpf_agents.sb3.mlp.algorithms import MakeNetworks, actor_of, make_ppo
from scpf_agents.sb3.mlp.experience import Experience
from scpf_agents.sb3.mlp.modules import Mlp, Network, SliceNetworks
from scpf_agents.sb3.models import learn_one_rollout, make_sac, model_state
from scpf_agents.settings import TrainingSettings
from scpf_agents.vec_env import SliceVecEnv
from scpf_baselines.learned import TrainedPolicy, policy_bytes
from scpf_env import Scenario
from scpf_env.envs import Opponents
from scpf_env.simulation import slice_parameter
from scpf_env.support import Array, FloatArray

WARM_UP = 2  # rollouts after a resume, for the network to fill with users as the policy would have it
SAC_CRITIC_HIDDEN = 64  # units, at least


class MlpLearner:
    """Trains on the plain view, with Lagrangian prices. The policy is then stored to play under `HoldTarget`.

    Args:
        scenario: the game.
        settings: of the run. Without `lagrangian` the prices are fixed, and the stored policy plays as it is.
        opponents: who plays the slices that do not learn.
        steps: those already spent.
    """

    exploring = True

    def __init__(self, scenario: Scenario, settings: TrainingSettings, opponents: Opponents, steps: int = 0) -> None:
        set_random_seed(model_seed(settings.seed, steps))
        self.scenario = scenario
        self.settings = settings
        self.slices = settings.slices(scenario)

        games = SliceVecEnv(
            scenario,
            settings.games,
            [scenario.agents[v] for v in self.slices],
            opponents,
            max_cycles=NEVER,
            seed=simulator_seed(settings.seed, steps),
            prices=settings.prices,
            threads=settings.threads,
        )
        self._simulator = games.simulator
        self._env = Experience(games, self.slices, adds_arrivals=settings.algorithm == "ppo")
        self.model = self._make_model()
        exponents = slice_parameter(games.simulator, "exponent")
        self.prices = Prices(games.simulator.prices[self.slices], exponents[self.slices])
        self._start_episodes(warm_up=0)

    def advance(self, progress: float) -> Means:
        """Play one rollout, learn from it, and return its means. `progress` is the part of the budget already spent."""
        settings = self.settings
        prices = self._simulator.prices
        prices[self.slices] = self.prices.current
        self._simulator.prices = prices

        # The learning rate is steady for the first half of the budget, and then falls to 0.
        remaining = 1 - progress
        learning_rate = settings.learning_rate * min(1, 2 * remaining)
        learn_one_rollout(self.model, settings.rollout_steps, learning_rate, settings.entropy * remaining)

        means = self._env.means.take()
        if settings.lagrangian:
            self.prices.update(means.excess)
        return means

    def policy(self) -> TrainedPolicy:
        """Return the deterministic policy as it is now."""
        members = actor_of(self.model).arrays()
        offsets = np.zeros(len(self.slices))
        return TrainedPolicy(self.scenario, self.settings.network, self.slices, members, offsets)

    def policy_bytes(self) -> bytes:
        return policy_bytes(self.policy(), self.scenario, held=self.settings.lagrangian)

    @property
    def current_prices(self) -> FloatArray:
        return self.prices.current.copy()

    @property
    def diagnostics(self) -> dict[str, float]:
        if not self.exploring:
            return {}
        return dict(self.model.logger.name_to_value)

    def state(self) -> dict[str, Array]:
        """Return all that a resumed run needs, as views of the live arrays."""
        return model_state(self.model) | self.prices.state() | self._env.state()

    def restore(self, saved: dict[str, Array]) -> None:
        restore(self.state(), saved)
        self._start_episodes(WARM_UP)

    def _make_model(self) -> PPO | SAC:
        actor, ppo_critic = self._networks()
        if self.settings.algorithm == "ppo":
            return make_ppo(self._env, self.settings, self._for_slices(actor), self._for_slices(ppo_critic))

        features = self._env.features
        hidden = max(self.settings.hidden or 0, SAC_CRITIC_HIDDEN)
        sac_critic = functools.partial(Mlp, features.size + features.sectors, 1, hidden)
        return make_sac(self._env, self.settings, self._for_slices(actor), self._for_slices(sac_critic))

    def _networks(self) -> tuple[Callable[[], Network], Callable[[], Network]]:
        """Return what makes an actor, and what makes a critic for PPO. Both have an output for each sector."""
        features = self._env.features
        make = functools.partial(Mlp, features.size, features.sectors, self.settings.hidden or 0)
        return make, make

    def _for_slices(self, make: Callable[[], Network]) -> MakeNetworks:
        """Return what makes one such network for all slices, or in the mode "independent" one for each."""
        owners = None
        if self.settings.mode == "independent":
            owners = self.slices
        return functools.partial(SliceNetworks, make, self._env.features, owners)

    def _start_episodes(self, warm_up: int) -> None:
        self._env.reset()
        for _ in range(warm_up):
            policy = self._policy_in_play()
            for _ in range(self.settings.rollout_steps):
                self._env.play(policy(self._env.observations))
            self._env.means.take()

        # With a last observation at hand, the model goes on from here and does not reset.
        self.model._last_obs = self._env.inputs()
        self.model._last_episode_starts = np.zeros(self._env.num_envs, bool)

    def _policy_in_play(self) -> TrainedPolicy:
        """Return the policy for steps that are not learned from."""
        return self.policy()
