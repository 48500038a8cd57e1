"""Independent PPO with shared weights: Stable-Baselines3's PPO, with an agent for each slice and sector.

To change it, copy this file and run `scpf benchmark --train COPY.py`. The benchmark calls `train` and then `load`.
"""

from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import ConvertCallback, EveryNTimesteps
from stable_baselines3.common.vec_env import VecNormalize

from scpf_agents import SectorVecEnv
from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario
from scpf_env.envs import Reward

# What the learner is given. The benchmark's tables show this beside its scores.
HELP = {"reward": "difference", "hold": True, "starting_rule": False, "knows_model": False}

FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses
SELF_PLAY_GAMES = 8  # simulated side by side, if all slices learn
ONE_SLICE_GAMES = 32  # and if only one does
ROLLOUT_STEPS = 256  # summed over those games
HIDDEN_LAYERS = [32, 32]
CHECKPOINTS = 5  # evenly spaced, for the learning curve


def train(
    game: Game,
    seed: int,
    folder: Path,
    learning_rate: float = 0.006,
    gamma: float = 0.75,
    *,
    gae_lambda: float = 0.8,
    epochs: int = 1,
    minibatches: int = 8,
    reward: Reward = "difference",
    hold: bool = True,
    assisted: bool = True,
    levels: int = 2,
    max_cycles: int = 400,
    prices: list[float] | None = None,
    threads: int = 1,
) -> int:
    """Train for `game.budget` steps of the game, save the model in `folder`, and return the steps taken.

    Args:
        game: the scenario's name, the budget, and the slice that learns if only one does.
        seed: of the networks and the simulator.
        folder: for the files that `load` reads.
        learning_rate: Adam's at the start. It falls linearly to 0.
        gamma: the discount for each step.
        gae_lambda: the λ of the advantage estimate.
        epochs: passes over each rollout.
        minibatches: gradient steps in each pass.
        reward, hold: as in `SectorVecEnv`. Each ablation changes one of these.
        assisted: as there. False removes the hold too.
        levels, max_cycles, prices, threads: as there.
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

    # Make the environment, with a row for each agent of each game. Only the plain view's observations need scaling.
    sectors = SectorVecEnv(
        game.name,
        num_games,
        levels=levels,
        reward=reward,
        hold=hold,
        assisted=assisted,
        teams=teams,
        opponents=opponents,
        max_cycles=max_cycles,
        prices=prices,
        threads=threads,
    )
    env = VecNormalize(sectors, norm_obs=not sectors.assisted, gamma=gamma)
    agents_per_game = env.num_envs // num_games

    # Make the model. All rows share its weights.
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda progress_remaining: learning_rate * max(progress_remaining, 0),
        n_steps=ROLLOUT_STEPS // num_games,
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
        model.save(destination / "model.zip")
        env.save(str(destination / "model_vecnormalize.pkl"))

    def save_checkpoint(*_: object) -> bool:
        save(game.checkpoint(folder, model.num_timesteps // agents_per_game))
        return True  # go on training

    # Train. Stable-Baselines3 counts a timestep for every agent, where the budget counts steps of the game.
    timesteps = game.budget * agents_per_game
    model.learn(timesteps, callback=EveryNTimesteps(timesteps // CHECKPOINTS, ConvertCallback(save_checkpoint)))
    save(folder)
    return model.num_timesteps // agents_per_game


def load(folder: Path, scenario: Scenario) -> Path:
    """Return the policy of a run or of a checkpoint. The benchmark takes the path of a model's .zip as one."""
    return folder / "model.zip"
