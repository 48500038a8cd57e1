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

GAMES, STEPS = 100, 20


class Games(EnvBase):
    """`SectorBatch` for TorchRL. `PettingZooWrapper(sector_env(...))` has the same groups, but is far slower."""

    def __init__(self, count, seed, settings):
        super().__init__(batch_size=[count])
        self.games = scpf_env.SectorBatch(num_envs=count, seed=seed, **settings)
        _, _, sectors, size = self.games.reset()[0].shape
        self.group_map = {team: [f"{team}_{b}" for b in range(sectors)] for team in self.games.teams}

        def by_team(key, spec):
            teams = {team: Composite({key: spec.clone()}, shape=[sectors]) for team in self.group_map}
            return Composite(teams).expand(count)

        observations = by_team("observation", Unbounded((sectors, size)))
        self.observation_spec = observations.set("state", Unbounded(self.games.state().shape))
        self.action_spec = by_team("action", Categorical(self.games.levels, (sectors,)))
        self.reward_spec = by_team("reward", Unbounded((sectors, 1)))
        flag = Categorical(2, (count, 1), dtype=torch.bool)
        self.done_spec = Composite({key: flag.clone() for key in ("done", "terminated", "truncated")}, shape=[count])

    def _reset(self, tensordict):
        return self._pack(False, observation=self.games.reset()[0])

    def _step(self, tensordict):
        actions = torch.stack([tensordict[team, "action"] for team in self.group_map], 1)
        seen, rewards, ended, _ = self.games.step(actions.numpy())
        return self._pack(ended, observation=seen, reward=rewards[..., None])

    def _set_seed(self, seed):
        self.games.reset(seed)

    def _pack(self, ended, **arrays):
        done = torch.full((*self.batch_size, 1), ended)
        out = {"state": self.games.state(), "done": done, "truncated": done, "terminated": torch.zeros_like(done)}
        for i, team in enumerate(self.group_map):
            own = {key: torch.tensor(array[:, i], dtype=torch.float32) for key, array in arrays.items()}
            out[team] = TensorDict(own, own["observation"].shape[:2])
        return TensorDict(out, self.batch_size)


class Slicing(TaskClass):
    """The task. Its `config` holds the arguments of `SectorBatch`."""

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        return lambda: Games(num_envs, seed * num_envs, self.config)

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
    """A team maps its agents' observations, (n, B, 15), to their levels, (n, B)."""
    actor = copy.deepcopy(actor)

    def team(seen):
        agents = TensorDict({"observation": torch.from_numpy(seen)}, seen.shape[:2])
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            return actor(TensorDict({group: agents}, seen.shape[:1]))[group, "action"].numpy()

    return scpf_env.TeamPolicy(scenario, team, levels)


def main():
    parser = options(__doc__, steps=60_000)
    parser.add_argument("--levels", type=int, default=11, help="the number of actions (default: 11)")
    args = parser.parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small
    prices = scpf_baselines.solve_day(args.scenario).prices
    task = Slicing("sectors", {"scenario": args.scenario, "levels": args.levels, "prices": prices, "max_cycles": STEPS})

    config, algorithm, model = ExperimentConfig.get_from_yaml(), MappoConfig.get_from_yaml(), MlpConfig.get_from_yaml()
    config.loggers, config.create_json, config.evaluation = [], False, False  # its default logger is a web service
    config.max_n_frames, config.gamma, config.lr = args.steps, 0.7, 3e-3
    config.on_policy_n_envs_per_worker, config.on_policy_collected_frames_per_batch = GAMES, GAMES * STEPS
    config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = 500, 4
    algorithm.lmbda, model.num_cells = 0.6, [64, 64]
    with tempfile.TemporaryDirectory() as config.save_folder:
        experiment = Experiment(task, algorithm, model, args.seed, config)

        def policies():
            actors = experiment.group_policies.items()
            return {group: as_policy(args.scenario, actor, group, args.levels) for group, actor in actors}

        untrained = policies()
        experiment.run()
    report(args.scenario, untrained, policies())  # BenchMARL's own figure is a mean over rivals, so it is no score


if __name__ == "__main__":
    main()
