"""VDN on TorchRL's loss and replay buffer: a team's value is the sum of its agents', which share one network.

It learns from the team's reward alone, since dividing that among the agents is what the method is for. It needs the
extra `learners`.
"""

from pathlib import Path

import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule, TensorDictSequential
from torchrl.data import LazyTensorStorage, ReplayBuffer
from torchrl.modules import MLP, QValueModule, VDNMixer
from torchrl.objectives import SoftUpdate
from torchrl.objectives.multiagent import QMixerLoss

from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario, SectorBatch, TeamPolicy

HELP = {"reward": "slice", "hold": True, "knows_model": False}
FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses
GAMES, BATCH, MEMORY = 16, 64, 20_000  # the last two count steps of one team
OBSERVATION, VALUES, ACTION, CHOSEN = (
    ("agents", key) for key in ("observation", "action_value", "action", "chosen_action_value")
)


def network() -> MLP:
    return MLP(24, 2, num_cells=[32, 32], activation_class=torch.nn.ReLU)


def train(game: Game, seed: int, folder: Path, learning_rate: float = 0.006, gamma: float = 0.75) -> int:
    torch.set_num_threads(1)  # more only slow down networks this small
    torch.manual_seed(seed)
    teams, opponents = ([game.agent], make_policy("nash", game.name)) if game.agent else (None, None)
    env = SectorBatch(
        game.name, GAMES, FIRST_SEED + seed * GAMES, assisted=True, teams=teams, opponents=opponents, max_cycles=400
    )
    values, sectors, rounds = network(), env.scenario.num_sectors, max(game.budget // GAMES, 1)
    greedy = QValueModule("categorical", VALUES, out_keys=[ACTION, VALUES, CHOSEN])
    local = TensorDictSequential(TensorDictModule(values, [OBSERVATION], [VALUES]), greedy)
    mixer = TensorDictModule(VDNMixer(sectors, "cpu"), [CHOSEN], ["chosen_action_value"])
    loss = QMixerLoss(local, mixer, action_space="categorical", delay_value=True)
    loss.make_value_estimator(gamma=gamma)
    target, memory = SoftUpdate(loss, tau=0.05), ReplayBuffer(storage=LazyTensorStorage(MEMORY), batch_size=BATCH)
    optimizer = torch.optim.Adam(loss.parameters(), learning_rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, rounds)

    seen = torch.from_numpy(env.reset()[0])
    for turn in range(1, rounds + 1):
        with torch.no_grad():
            actions = values(seen).argmax(-1)
        explores = torch.rand(actions.shape) < max(0.5 - 4.5 * turn / rounds, 0.05)
        actions = torch.where(explores, torch.randint_like(actions, 2), actions)
        observations, rewards, truncated, _ = env.step(actions.numpy())
        reward = sectors * torch.from_numpy(rewards[..., :1]).float()  # so that each agent's part is about 1
        never = torch.zeros_like(reward, dtype=torch.bool)  # episodes only run out of time
        following = {OBSERVATION: torch.from_numpy(observations), "reward": reward, "done": never, "terminated": never}
        memory.extend(TensorDict({OBSERVATION: seen, ACTION: actions, "next": following}, seen.shape[:2]).flatten())
        seen = torch.from_numpy(env.reset()[0] if truncated else observations)

        optimizer.zero_grad()
        loss(memory.sample())["loss"].backward()
        torch.nn.utils.clip_grad_norm_(loss.parameters(), 10)
        for updated in (optimizer, schedule, target):
            updated.step()
        if turn * 5 % rounds < 5:
            torch.save(values.state_dict(), game.checkpoint(folder, turn * GAMES) / "values.pt")
    torch.save(values.state_dict(), folder / "values.pt")
    return rounds * GAMES


def load(folder: Path, scenario: Scenario) -> TeamPolicy:
    values = network().requires_grad_(False)
    values.load_state_dict(torch.load(folder / "values.pt"))
    return TeamPolicy(scenario, lambda seen: values(torch.from_numpy(seen)).argmax(-1).numpy(), assisted=True)
