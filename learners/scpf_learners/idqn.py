"""Independent DQN with shared weights: Stable-Baselines3's DQN, with an agent for each slice and sector.

To change it, copy this file and run `scpf benchmark --train COPY.py`. The benchmark calls `train` and then `load`.
"""

from pathlib import Path

import torch
from stable_baselines3 import DQN
from stable_baselines3.common.callbacks import ConvertCallback, EveryNTimesteps
from stable_baselines3.common.vec_env import VecNormalize

from scpf_agents import SectorVecEnv
from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario

# What the learner is given. The benchmark's tables show this beside its scores.
HELP = {"reward": "difference", "hold": True, "starting_rule": False, "knows_model": False}

FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses
SELF_PLAY_GAMES = 8  # simulated side by side, if all slices learn
ONE_SLICE_GAMES = 32  # and if only one does
HIDDEN_LAYERS = [32, 32]
MIN_BATCH_SIZE = 256  # for games with few agents
CHECKPOINTS = 5  # evenly spaced, for the learning curve


def train(
    game: Game,
    seed: int,
    folder: Path,
    learning_rate: float = 0.006,
    gamma: float = 0.75,
    *,
    samples_per_agent: int = 16,
    target_update_steps: int = 20,
    initial_epsilon: float = 0.5,
) -> int:
    """Train for `game.budget` steps of the game, save the model in `folder`, and return the steps taken.

    Args:
        game: the scenario's name, the budget, and the slice that learns if only one does.
        seed: of the network and the simulator.
        folder: for the file that `load` reads.
        learning_rate: Adam's at the start. It falls linearly to 0.
        gamma: the discount for each step.
        samples_per_agent: a gradient step takes this many samples for each agent of one game.
        target_update_steps: steps of the environment between copies to the target network.
        initial_epsilon: the chance of a random action at the start.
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

    # Make the environment, with a row for each agent of each game. Only its rewards need scaling.
    sectors = SectorVecEnv(game.name, num_games, teams=teams, opponents=opponents)
    env = VecNormalize(sectors, norm_obs=False, gamma=gamma)
    agents_per_game = env.num_envs // num_games

    # Make the model. All rows share its weights, and it learns after every step from the first.
    model = DQN(
        "MlpPolicy",
        env,
        learning_rate=lambda progress_remaining: learning_rate * max(progress_remaining, 0),
        learning_starts=0,
        batch_size=max(samples_per_agent * agents_per_game, MIN_BATCH_SIZE),
        gamma=gamma,
        train_freq=1,
        target_update_interval=target_update_steps * env.num_envs,
        exploration_initial_eps=initial_epsilon,
        policy_kwargs={"net_arch": HIDDEN_LAYERS},
        seed=seed,
        device="cpu",
    )
    env.seed(FIRST_SEED + seed * num_games)  # after DQN, which has given the environment its own seed

    def save_checkpoint(*_: object) -> bool:
        checkpoint = game.checkpoint(folder, model.num_timesteps // agents_per_game)
        model.save(checkpoint / "model.zip")
        return True  # go on training

    # Train. Stable-Baselines3 counts a timestep for every agent, where the budget counts steps of the game.
    timesteps = game.budget * agents_per_game
    model.learn(timesteps, callback=EveryNTimesteps(timesteps // CHECKPOINTS, ConvertCallback(save_checkpoint)))
    model.save(folder / "model.zip")
    return model.num_timesteps // agents_per_game


def load(folder: Path, scenario: Scenario) -> Path:
    """Return the policy of a run or of a checkpoint. The benchmark takes the path of a model's .zip as one."""
    return folder / "model.zip"
