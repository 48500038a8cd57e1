"""BenchMARL's MAPPO on the sector view: every slice is a group of agents, with an actor and a critic of its own.

BenchMARL needs an older TorchRL than the other examples, so give it a venv of its own: pip install -e ".[benchmarl]"
"""

import copy
import tempfile

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.environments import TaskClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from common import options, report
from tensordict import TensorDict
from torchrl.data import Categorical, Composite, Unbounded
from torchrl.envs import EnvBase, ExplorationType, set_exploration_type

import scpf_baselines
import scpf_env

NUM_GAMES = 100  # simulated side by side
EPISODE_STEPS = 20  # a batch of experience is one episode of each game


class SectorBatchEnv(EnvBase):
    """`SectorBatch` for TorchRL. `PettingZooWrapper(sector_env(...))` has the same groups, but is far slower.

    `SectorBatch` has arrays of shape (games, teams, sectors, ...). TorchRL wants a group of entries for each team.
    """

    def __init__(self, num_games, seed, settings):
        super().__init__(batch_size=[num_games])
        self.games = scpf_env.SectorBatch(num_envs=num_games, seed=seed, **settings)
        observations, _ = self.games.reset()
        _, _, num_sectors, observation_size = observations.shape
        self.group_map = {team: [f"{team}_{b}" for b in range(num_sectors)] for team in self.games.teams}

        def for_each_team(key, spec):
            groups = {team: Composite({key: spec.clone()}, shape=[num_sectors]) for team in self.group_map}
            return Composite(groups).expand(num_games)

        # Describe each team's entries, and the state that the critics see.
        observation_spec = for_each_team("observation", Unbounded((num_sectors, observation_size)))
        observation_spec["state"] = Unbounded(self.games.state().shape)
        self.observation_spec = observation_spec
        self.action_spec = for_each_team("action", Categorical(self.games.levels, (num_sectors,)))
        self.reward_spec = for_each_team("reward", Unbounded((num_sectors, 1)))

        # An episode ends for a whole game at once.
        one_bool = Categorical(2, (num_games, 1), dtype=torch.bool)
        ends = {key: one_bool.clone() for key in ("done", "terminated", "truncated")}
        self.done_spec = Composite(ends, shape=[num_games])

    def _reset(self, tensordict):
        observations, _ = self.games.reset()
        return self._to_tensordict({"observation": observations}, truncated=False)

    def _step(self, tensordict):
        actions = torch.stack([tensordict[team, "action"] for team in self.group_map], dim=1)
        observations, rewards, truncated, _ = self.games.step(actions.numpy())
        return self._to_tensordict({"observation": observations, "reward": rewards[..., None]}, truncated)

    def _set_seed(self, seed):
        self.games.reset(seed)

    def _to_tensordict(self, arrays, truncated):
        """Return the arrays split into a group for each team, with the state and the marks of an episode's end."""
        done = torch.full((*self.batch_size, 1), truncated)
        entries = {
            "state": self.games.state(),
            "done": done,
            "truncated": done,
            "terminated": torch.zeros_like(done),  # episodes only run out of time
        }
        for i, team in enumerate(self.group_map):
            group = {key: torch.tensor(array[:, i], dtype=torch.float32) for key, array in arrays.items()}
            entries[team] = TensorDict(group, batch_size=group["observation"].shape[:2])
        return TensorDict(entries, batch_size=self.batch_size)


class SlicingTask(TaskClass):
    """What BenchMARL asks about an environment. Its `config` holds the arguments of `SectorBatch`."""

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        return lambda: SectorBatchEnv(num_envs, seed * num_envs, self.config)

    def observation_spec(self, env):
        return Composite({team: env.full_observation_spec_unbatched[team] for team in env.group_map})

    def state_spec(self, env):
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env):
        return env.full_action_spec_unbatched

    def group_map(self, env):
        return env.group_map

    def max_steps(self, env):
        return env.games.max_cycles

    def supports_discrete_actions(self):
        return True

    def supports_continuous_actions(self):
        return False

    def has_render(self, env):
        return False

    def info_spec(self, env):
        return None

    def action_mask_spec(self, env):
        return None

    @staticmethod
    def env_name():
        return "scpf"


def as_policy(scenario, actor, group, levels):
    """Return one group's actor as it is now, as a policy for evaluation."""
    actor = copy.deepcopy(actor)

    def act(observations):
        """From the agents' observations, (n, B, features), to their likeliest levels, (n, B)."""
        agents = TensorDict({"observation": torch.from_numpy(observations)}, batch_size=observations.shape[:2])
        inputs = TensorDict({group: agents}, batch_size=observations.shape[:1])
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            outputs = actor(inputs)
        return outputs[group, "action"].numpy()

    return scpf_env.TeamPolicy(scenario, act, levels)


def main():
    parser = options(__doc__, steps=60_000)
    parser.add_argument("--levels", type=int, default=11, help="the number of actions (default: 11)")
    args = parser.parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small

    # The task, with the equilibrium's prices in its rewards.
    prices = scpf_baselines.solve_day(args.scenario).prices
    settings = {"scenario": args.scenario, "levels": args.levels, "prices": prices, "max_cycles": EPISODE_STEPS}
    task = SlicingTask("sectors", settings)

    # The algorithm and its networks, from BenchMARL's defaults.
    algorithm = MappoConfig.get_from_yaml()
    algorithm.lmbda = 0.6
    model = MlpConfig.get_from_yaml()
    model.num_cells = [64, 64]

    # The training.
    config = ExperimentConfig.get_from_yaml()
    config.max_n_frames = args.steps
    config.gamma = 0.7
    config.lr = 3e-3
    config.on_policy_n_envs_per_worker = NUM_GAMES
    config.on_policy_collected_frames_per_batch = NUM_GAMES * EPISODE_STEPS
    config.on_policy_minibatch_size = 500
    config.on_policy_n_minibatch_iters = 4
    config.loggers = []  # the default one is a web service
    config.create_json = False
    config.evaluation = False  # BenchMARL's own figure is a mean over rivals, so it is no score

    def current_policies(experiment):
        actors = experiment.group_policies
        return {group: as_policy(args.scenario, actor, group, args.levels) for group, actor in actors.items()}

    with tempfile.TemporaryDirectory() as folder:
        config.save_folder = folder
        experiment = Experiment(task, algorithm, model, args.seed, config)
        untrained = current_policies(experiment)
        experiment.run()
    report(args.scenario, untrained, current_policies(experiment))


if __name__ == "__main__":
    main()
