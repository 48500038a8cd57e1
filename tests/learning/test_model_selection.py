"""The numbers that models are selected by: the assisted return, and the score during training."""

import csv
import itertools

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import CallbackList, EvalCallback, EveryNTimesteps
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import scpf_env
from scpf_agents import PerSectorPolicy, ScoreCallback, SectorVecEnv, SliceVecEnv
from scpf_baselines import evaluate, make_policy
from tests.core.games import small_cellular

QUICK = {"runs": 2, "steps": 20}
TABLES = {"assisted": True, "observation": "sectors"}
PLACE = {name: part.start for name, part in scpf_env.SectorBatch("tiny", assisted=True).observation_layout.items()}


def column(tables, name):
    return tables[..., PLACE[name]]


def is_low(tables, name):
    return column(tables, name) < column(tables, name).mean(axis=-1, keepdims=True)


# From tables of shape (..., B, 24) to whether each sector admits.
RULES = {
    "refuse everyone": lambda tables: np.zeros(tables.shape[:-1], bool),
    "admit everyone": lambda tables: np.ones(tables.shape[:-1], bool),
    "where the slice has few users": lambda tables: is_low(tables, "users"),
    "where it has many": lambda tables: ~is_low(tables, "users"),
    "where the weight is low": lambda tables: is_low(tables, "weight"),
}


@pytest.mark.parametrize("game", ["tiny", "campus", "underdog"])
@pytest.mark.slow
def test_the_assisted_return_ranks_rules_as_the_score_does(game):
    """Every pair whose scores are clearly apart must be in the same order by their returns."""
    nash, found = make_policy("nash", game), {}
    for name, rule in RULES.items():
        env = scpf_env.SliceVectorEnv(8, game, opponents=nash, assisted=True, observation="sectors", max_cycles=400)
        tables, returns = env.reset(seed=0)[0], 0
        for _ in range(400):
            tables, rewards, *_ = env.step(2.0 * rule(tables) - 1)
            returns += rewards
        policy = scpf_env.TeamPolicy(game, rule, assisted=True)
        result = evaluate(game, {"slice_0": policy}, runs=8, nash_conv=False)
        found[name] = result.score[0], result.score_ci[0], returns
    apart = 0
    for (first, (score, margin, returns)), (second, (other, other_margin, others)) in itertools.permutations(
        found.items(), 2
    ):
        if score - other > max(margin + other_margin, 0.05):
            apart += 1
            assert returns.mean() > others.mean(), (first, second)
    assert apart >= 4


class Rule:
    def __init__(self, rule):
        self.rule = rule

    def predict(self, rows, **_):
        return self.rule(rows.reshape(-1, 4, 24)).ravel().astype(int), None


@pytest.mark.parametrize("reward", ["slice", "sector", "difference"])
@pytest.mark.parametrize("episodes", [1, 5, 8])
def test_sector_agents_report_their_games_return_whatever_they_learn_from(reward, episodes):
    rule, slices = RULES["where the slice has few users"], SliceVecEnv("tiny", 1, seed=1, max_cycles=30, **TABLES)
    tables = slices.reset()
    for _ in range(30):
        tables, _, _, infos = slices.step(2.0 * rule(tables) - 1)
    of_slices = [info["episode"]["r"] for info in infos]
    env = VecNormalize(SectorVecEnv("tiny", 1, 1, reward=reward, max_cycles=30), norm_obs=False)
    assert evaluate_policy(Rule(rule), env, episodes)[0] == pytest.approx(np.mean(of_slices))
    assert of_slices[0] != of_slices[1]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: PPO(PerSectorPolicy, VecNormalize(SliceVecEnv("tiny", 4, **TABLES)), 0.05, n_steps=16, seed=0),
        lambda: PPO("MlpPolicy", VecNormalize(SliceVecEnv("tiny", 8, ["slice_1"])), 0.01, n_steps=16, seed=0),
        lambda: DQN("MlpPolicy", SectorVecEnv("tiny", 1), 0.01, buffer_size=999, learning_starts=0, seed=0),
    ],
)
def test_the_best_model_is_kept_with_its_statistics_and_scores_what_was_logged(make, tmp_path):
    model, callback = make(), ScoreCallback("tiny", tmp_path / "new" / "best", every=256, **QUICK)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(1024, callback).logger.close()
    timesteps, scores = zip(*callback.history, strict=True)
    assert timesteps == (256, 512, 768, 1024) and len(set(scores)) > 1
    with open(tmp_path / "progress.csv") as log:
        assert [float(row["eval/score"]) for row in csv.DictReader(log) if row.get("eval/score")] == list(scores)
    for policy, expected in ((tmp_path / "new/best/best_model.zip", max(scores)), (model, scores[-1])):
        result = evaluate("tiny", policy, seed=1, nash_conv=False, **QUICK)
        assert result.score[list(result.judged)].min() == pytest.approx(expected)


def test_scoring_leaves_the_training_as_it_would_have_been():
    def weights(callback):
        model = PPO(PerSectorPolicy, SliceVecEnv("tiny", 4, **TABLES), n_steps=8, seed=0).learn(192, callback)
        return model.policy.parameters_to_vector()

    np.testing.assert_array_equal(weights(None), weights(ScoreCallback("tiny", **QUICK)))


def test_a_family_is_scored_on_draws_of_its_training_side():
    family = small_cellular(*[{"arrival_rate": {"uniform": [1, 3]}}] * 2, family={})
    callback = ScoreCallback(family, **QUICK)
    model = PPO(PerSectorPolicy, SliceVecEnv(family, 4, **TABLES), n_steps=8, seed=0).learn(64, callback)
    draws = [scpf_env.sample_scenario(family, draw, training=True) for draw in range(4)]
    lowest = [evaluate(draw, model, seed=1, nash_conv=False, **QUICK).score.min() for draw in draws]
    assert callback.last_score == pytest.approx(np.mean(lowest))


def test_a_model_that_cannot_play_the_scenario_is_refused_before_it_trains():
    model = PPO("MlpPolicy", SliceVecEnv("tiny", 1))
    with pytest.raises(ValueError, match="the scenario that it was trained on"):
        model.learn(10**9, ScoreCallback("micro"))
    with pytest.raises(ValueError, match="every must be"):
        ScoreCallback("tiny", every=0)


def brief_ppo(scenario="tiny", agents=None):
    env = VecNormalize(SliceVecEnv(scenario, 2, agents, **TABLES))
    return PPO(PerSectorPolicy, env, 0.05, n_steps=8, batch_size=16, n_epochs=1, seed=0)


def score_of(path, scenario="tiny"):
    result = evaluate(scenario, path, seed=1, nash_conv=False, **QUICK)
    return result.score[list(result.judged)]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("nest", [lambda child: child, lambda child: CallbackList([CallbackList([child])])])
def test_as_a_child_it_scores_when_its_parent_fires(nest, tmp_path):
    callback = ScoreCallback("tiny", tmp_path, **QUICK)
    brief_ppo().learn(128, EveryNTimesteps(40, nest(callback)))
    timesteps, scores = zip(*callback.history, strict=True)
    assert timesteps == (40, 80, 120)
    assert score_of(tmp_path / "best_model.zip").min() == pytest.approx(max(scores))


def test_it_needs_no_notice_of_the_start_of_training(tmp_path):
    callback = ScoreCallback("tiny", tmp_path / "new", **QUICK)
    elsewhere = VecNormalize(SliceVecEnv("tiny", 1, max_cycles=2, **TABLES))
    brief_ppo().learn(32, EvalCallback(elsewhere, callback_on_new_best=callback, eval_freq=8, verbose=0))
    assert score_of(tmp_path / "new/best_model.zip").min() == pytest.approx(callback.best_score)


def test_a_slice_that_is_empty_at_the_equilibrium_does_not_decide_the_score(tmp_path):
    common = {"share": 1 / 3, "normalized_btd_target": 10, "mean_sojourn": 30, "reciprocal_capacity": 0.1}
    slices = [common | {"arrival_rate": rate} for rate in (0, 0.5, 0.5)]
    scenario = {"network": {"kind": "queueing", "sectors": 5}, "slices": slices}
    brief_ppo(scenario).learn(96, callback := ScoreCallback(scenario, tmp_path, **QUICK))
    assert 0 < score_of(tmp_path / "best_model.zip", scenario)[1:].min() == pytest.approx(callback.best_score)
    with pytest.raises(ValueError, match="carry no users at the equilibrium"):
        brief_ppo(scenario, ["slice_0"]).learn(16, ScoreCallback(scenario, **QUICK))


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_best_model_of_another_training_or_of_other_slices_is_kept_aside(tmp_path):
    brief_ppo().learn(32, first := ScoreCallback("tiny", tmp_path, **QUICK))
    model, second = brief_ppo(agents=["slice_0"]), ScoreCallback("tiny", tmp_path, **QUICK)
    with pytest.warns(UserWarning, match="now earlier_best_model_1.zip"):
        model.learn(16, second)
    model.learn(16, second)  # the same callback goes on comparing
    as_slice_0 = second.best_score
    assert as_slice_0 == max(score for _, score in second.history)

    model.set_env(brief_ppo(agents=["slice_1"]).get_env())
    with pytest.warns(UserWarning, match="now earlier_best_model_2.zip"):
        model.learn(16, second)
    kept = [score_of(tmp_path / f"{name}.zip").min() for name in ("earlier_best_model_1", "earlier_best_model_2")]
    assert kept == pytest.approx([first.best_score, as_slice_0])
    assert score_of(tmp_path / "best_model.zip") == pytest.approx([second.last_score])


def stacked(games=2):
    """A view that `evaluate(scenario, model)` cannot play."""
    return VecNormalize(VecFrameStack(SliceVecEnv("tiny", games, assisted=True), 2))


@pytest.mark.filterwarnings("error::UserWarning")
def test_in_an_environment_the_kept_model_has_the_logged_score_and_gap(tmp_path):
    def make():
        return PPO("MlpPolicy", stacked(), 0.01, n_steps=8, batch_size=32, n_epochs=2, seed=0)

    model, callback = make(), ScoreCallback(stacked(), tmp_path, every=32, nash_conv=True, **QUICK)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(96, callback).logger.close()
    with open(tmp_path / "progress.csv") as log:
        rows = [row for row in csv.DictReader(log) if row.get("eval/score")]
    logged = [(float(row["eval/score"]), float(row["eval/nash_gap"])) for row in rows]
    assert len(set(logged)) == 3

    env = VecNormalize.load(tmp_path / "best_model_vecnormalize.pkl", stacked().venv)
    env.training = False
    result = evaluate(env, PPO.load(tmp_path / "best_model.zip"), seed=1, **QUICK)
    assert (result.score.min(), result.nash_gap) == pytest.approx(max(logged))
    np.testing.assert_array_equal(*(one.policy.parameters_to_vector() for one in (model, make().learn(96))))


def test_a_gymnasium_environment_with_no_wrappers_scores_as_its_scenario_does():
    def game():
        return gymnasium.make("SliceVsNash-v0", scenario="tiny", agent="slice_1", **TABLES)

    callbacks = [ScoreCallback(where, **QUICK) for where in ("tiny", game())]
    PPO(PerSectorPolicy, game(), 0.05, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(32, callbacks)
    np.testing.assert_allclose(*(callback.history for callback in callbacks), rtol=1e-6)


def test_other_opponents_than_nash_are_warned_of():
    callback = ScoreCallback(VecNormalize(SliceVecEnv("tiny", 2, ["slice_0"], **TABLES)), **QUICK)
    with pytest.warns(UserWarning, match="do not play nash"):
        brief_ppo(agents=["slice_0"]).learn(16, callback)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (lambda training: training, "make a second one"),
        (lambda training: VecNormalize(training.venv), "make a second one"),
        (lambda training: stacked().venv, "wrap both alike"),
        (lambda training: VecNormalize(SliceVecEnv("tiny", 2, assisted=True)), "shape"),
    ],
)
def test_an_environment_that_does_not_suit_is_refused_before_training(where, message):
    model = PPO("MlpPolicy", training := stacked())
    with pytest.raises(ValueError, match=message):
        model.learn(10**9, ScoreCallback(where(training)))
