"""PPO-Lagrangian: `ippo`'s network and reward, with the target met by a Lagrange multiplier and not by the hold.

`AdaptivePrices` moves each slice's multiplier by proportional and integral control. That meets the target for the
policy as it explores, so in play a sector admits with the probability that the policy gives to admitting.

To change it, copy this file and run `scpf benchmark --train COPY.py`. The benchmark calls `train` and then `load`.
"""

import pickle
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import ConvertCallback, EveryNTimesteps
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize

from scpf_agents import AdaptivePrices, SectorVecEnv
from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario, TeamPolicy

# What the learner is given. The benchmark's tables show this beside its scores.
HELP = {"reward": "difference", "hold": False, "starting_rule": False, "knows_model": False}

FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses
SELF_PLAY_GAMES = 8  # simulated side by side, if all slices learn
ONE_SLICE_GAMES = 32  # and if only one does
ROLLOUT_STEPS = 256  # summed over those games
HIDDEN_LAYERS = [32, 32]
CHECKPOINTS = 5  # evenly spaced, for the learning curve
ADMIT = 1  # the action that admits; 0 refuses
TOP_LEVEL = 10_000  # in play, the action k admits with the probability k / TOP_LEVEL


def train(
    game: Game,
    seed: int,
    folder: Path,
    learning_rate: float = 0.0035,
    gamma: float = 0.46,
    *,
    gae_lambda: float = 0.8,
    epochs: int = 1,
    minibatches: int = 8,
) -> int:
    """Train for `game.budget` steps of the game, save the policy in `folder`, and return the steps taken.

    Args:
        game: the scenario's name, the budget, and the slice that learns if only one does.
        seed: of the networks and the simulator.
        folder: for the files that `load` reads.
        learning_rate: Adam's at the start. It falls linearly to 0.
        gamma: the discount for each step.
        gae_lambda: the λ of the advantage estimate.
        epochs: passes over each rollout.
        minibatches: gradient steps in each pass.
    """
    torch.set_num_threads(1)  # more only slow down networks this small

    # Choose who learns: all slices in self-play, or one against rivals that play the Nash equilibrium.
    if game.agent is None:
        num_games = SELF_PLAY_GAMES
        teams = None
        opponents = None
    else:
        num_games = ONE_SLICE_GAMES
        teams = [game.agent]
        opponents = make_policy("nash", game.name)

    # Make the environment, with a row for each agent of each game. The multipliers move after every rollout.
    steps_per_game = ROLLOUT_STEPS // num_games
    sectors = SectorVecEnv(game.name, num_games, assisted=False, teams=teams, opponents=opponents)
    env = VecNormalize(AdaptivePrices(sectors, every=steps_per_game), gamma=gamma)
    agents_per_game = env.num_envs // num_games

    # Make the model. All rows share its weights.
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda progress_remaining: learning_rate * max(progress_remaining, 0),
        n_steps=steps_per_game,
        batch_size=ROLLOUT_STEPS * agents_per_game // minibatches,
        n_epochs=epochs,
        gamma=gamma,
        gae_lambda=gae_lambda,
        policy_kwargs={"net_arch": HIDDEN_LAYERS, "activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
    )
    env.seed(FIRST_SEED + seed * num_games)  # after PPO, which has given the environment its own seed

    def save(destination: Path) -> None:
        model.policy.save(str(destination / "policy.pt"))
        env.save(str(destination / "vecnormalize.pkl"))

    def save_checkpoint(*_: object) -> bool:
        save(game.checkpoint(folder, model.num_timesteps // agents_per_game))
        return True  # go on training

    # Train. Stable-Baselines3 counts a timestep for every agent, where the budget counts steps of the game.
    timesteps = game.budget * agents_per_game
    model.learn(timesteps, callback=EveryNTimesteps(timesteps // CHECKPOINTS, ConvertCallback(save_checkpoint)))
    save(folder)
    return model.num_timesteps // agents_per_game


def load(folder: Path, scenario: Scenario) -> TeamPolicy:
    """Return the policy of a run or of a checkpoint."""
    policy = ActorCriticPolicy.load(str(folder / "policy.pt"), device="cpu")
    normalizer: VecNormalize = pickle.loads((folder / "vecnormalize.pkl").read_bytes())

    @torch.no_grad()
    def act(observations: np.ndarray) -> np.ndarray:
        """From observations, (teams, sectors, features), to the levels nearest to the chances of admitting."""
        teams, sectors, _ = observations.shape
        rows = torch.from_numpy(normalizer.normalize_obs(observations)).flatten(0, 1)
        distribution = policy.get_distribution(rows).distribution
        admit_probability = distribution.probs[:, ADMIT]  # type: ignore[union-attr]
        levels = (admit_probability * TOP_LEVEL).round()
        return levels.reshape(teams, sectors).numpy()

    return TeamPolicy(scenario, act, levels=TOP_LEVEL + 1)
