"""The default learner, checked against closed forms, the load model and the best known policies."""

import numpy as np
import pytest
import torch

import scpf_baselines
import scpf_env
from scpf_agents import TrainingSettings, train
from scpf_agents.marginal.learner import MarginalLearner
from scpf_baselines.learned import NEAR, Inputs, learning_curve, network, read_run, stored_weights

TINY = scpf_env.load_scenario("tiny")
SLICE = {"share": 0.5, "normalized_btd_target": 6, "mean_sojourn": 20, "reciprocal_capacity": 0.1}
FAMILY = {
    "network": {"kind": "queueing", "sectors": 3},
    "slices": [SLICE | {"arrival_rate": {"uniform": [0.3, 1]}}] * 2,
    "family": {},
}


def learner(scenario=TINY, steps=0, **settings):
    return MarginalLearner(scenario, TrainingSettings.for_scenario(scenario, settings), None, steps)


def test_it_learns_that_users_who_move_on_to_a_slow_sector_are_dear(tmp_path):
    # Users admitted at sector 0 move to sector 2, where 1/c is high. No signal of sector 0 shows that.
    routing = np.zeros((4, 4))
    routing[0, 3] = routing[1, 2] = 0.001
    routing[0, 2] = routing[1, 3] = 0.99
    slice_ = SLICE | {"share": 1, "arrival_rate": [0.5, 0.5, 0, 0], "reciprocal_capacity": [0.1, 0.1, 0.4, 0.1]}
    slice_ |= {"normalized_btd_target": 3, "routing": routing, "mean_sojourn": [10, 10, 30, 30]}
    game = scpf_env.load_scenario({"network": {"kind": "queueing"}, "slices": [slice_]})
    train(game, tmp_path, steps=100_000)
    before, after = (
        scpf_baselines.evaluate(game, policy, runs=128, nash_conv=False) for policy in ("adaptive", tmp_path)
    )
    assert before.score + before.score_ci < 0.7
    assert after.score - after.score_ci > 1
    assert after.btd_ratio == pytest.approx(1, abs=0.01)


def test_regression_on_luck_improves_on_the_rule_that_it_starts_from(tmp_path):
    for name, rate in (("still", 1e-9), ("learned", 0.005)):
        train("micro", tmp_path / name, agent="slice_0", steps=150_000, learning_rate=rate)
    still, learned = (
        scpf_baselines.evaluate("micro", tmp_path / name, runs=512, nash_conv=False) for name in ("still", "learned")
    )
    assert learned.score[0] - learned.score_ci[0] > still.score[0] + still.score_ci[0]


def test_scouts_find_each_periods_load_model():
    maps = [{"mobility": {"model": "slaw", "map_seed": seed, "speed": 0.3}} for seed in (1, 2)]
    slice_ = {"share": 0.5, "normalized_btd_target": 6, "arrival_rate": 1}
    slices = [slice_ | {"mobility": {"model": "random-waypoint", "speed": 0.3}}, slice_ | {"periods": maps}]
    network = {"kind": "cellular", "rings": 0}
    game = scpf_env.load_scenario({"network": network, "period_duration": 600, "slices": slices})
    trained = learner(game)
    trained.advance(0), trained.advance(0)
    for period, v in np.ndindex(2, 2):
        model, found = scpf_env.load_model(game, period), trained.policy().calibration.destinations[period, v]
        offered = model.load_matrix[v].sum(axis=0)
        true = np.vstack([model.delay_matrix[v] / model.reciprocal_capacity[v], model.load_matrix[v]]) / offered
        users = 96 * 64 * 10 * offered / offered.sum()
        # A user's first sighting counts for its own sector, which adds up to half a step in twelve.
        assert (np.abs(found - true) < 4 * (2 / users) ** 0.5 + true.max(axis=0) / 24).all()


def test_a_run_of_one_rollout_still_has_a_curve(tmp_path):
    status = train(TINY, tmp_path, steps=1)
    assert learning_curve(tmp_path)["steps"].tolist() == [status.steps] * 2 == [2048] * 2


def test_it_measures_the_stay():
    trained = learner(TINY.replace(slices=[TINY.slices[0].replace(routing=0), TINY.slices[1]]))
    trained.advance(0.5)
    assert trained.policy().calibration.response_time[0] == pytest.approx(5 * 20, rel=0.05)


@pytest.mark.parametrize("rollout_steps", [96, 500])
def test_a_guide_learns_a_destination_that_the_layout_hides(rollout_steps):
    # The users of sector 0 go on to the slow sector 1, whose own leave. The guess takes that route both ways.
    slice_ = SLICE | {"share": 1, "reciprocal_capacity": [0.1, 0.4], "routing": [[0, 0.9], [0, 0]], "mean_sojourn": 60}
    slice_ |= {"arrival_rate": {"uniform": [0.1, 0.2]}}
    family = scpf_env.load_family({"network": {"kind": "queueing"}, "slices": [slice_], "family": {}})
    trained = learner(family, games=16, rollout_steps=rollout_steps)
    for _ in range(1500 // rollout_steps + 1):
        trained.advance(0.3)
    game, policy = family.draw(10**6), trained.policy()
    model, simulator = scpf_env.load_model(game), scpf_env.Simulator(game, 16, seed=0)
    step = simulator.reset()
    for _ in range(200):
        decision = policy.decide(rows := step.observations[:, 0], policy.memory(rows))
        step = simulator.step(decision.admission[:, None])
    table = np.vstack([model.delay_matrix[0] / model.reciprocal_capacity[0], model.load_matrix[0]])
    true = decision.signals.sources[1] @ (table / model.load_matrix[0].sum(axis=0))
    guessed, guided = (np.diff(each.local[NEAR][1] - true).mean() for each in (decision.signals, decision.inputs))
    assert abs(guided) < 0.5 * abs(guessed)


def test_a_slice_whose_target_is_slack_admits_everyone(tmp_path):
    game = {"network": {"kind": "queueing", "sectors": 1}, "slices": [SLICE | {"share": 1, "arrival_rate": 0.15}]}
    train(game, tmp_path, steps=20_000)
    assert scpf_baselines.evaluate(game, tmp_path, nash_conv=False).blocking < 0.005


def test_torch_and_numpy_compute_the_same_network():
    rng = np.random.default_rng(0)
    weights = {k: rng.standard_normal(v.shape) for k, v in learner(games=1).policy().members[0].items()}
    sizes = [weights[name].shape[1] for name in ("local", "context", "slot")]
    inputs = Inputs(rng.random((sizes[0], 5, 4)), rng.random((sizes[1], 5)), rng.random((sizes[2], 5)))
    tensors = {name: torch.tensor(array) for name, array in weights.items()}
    expected = network(tensors, Inputs._make(map(torch.tensor, inputs)), torch.relu).numpy()
    np.testing.assert_allclose(network(weights, inputs, lambda x: x.clip(0)), expected)


def test_independent_slices_learn_from_their_own_rows_only():
    results = []
    for factor in (1, 5):
        trained = learner(mode="independent", games=4)
        trained.advance(0.5), trained.advance(0.5)
        trained._pending.rewards[1::2] *= factor
        trained.advance(0.5)
        results.append([member["linear"] for member in trained.policy().members])
    np.testing.assert_array_equal(results[0][0], results[1][0])
    assert not np.array_equal(results[0][1], results[1][1])


@pytest.mark.parametrize("game", [TINY, scpf_env.load_family(FAMILY)], ids=["scenario", "family"])
def test_a_checkpoint_restores_the_policy_and_the_optimizer(game):
    first, second = learner(game, games=4), learner(game, games=4, steps=64)
    for tenth in range(7):
        first.advance(tenth / 10)
    second.restore({name: array.copy() for name, array in first.state().items()})
    assert second.policy_bytes() == first.policy_bytes()
    ours, theirs = (each._regressions[0].optimizer.state_dict()["state"][0] for each in (first, second))
    assert ours["exp_avg_sq"].tolist() == theirs["exp_avg_sq"].tolist() and theirs["step"] > 0


@pytest.mark.parametrize("settings", [{}, {"agent": "slice_1"}, {"mode": "independent"}])
def test_a_run_on_a_family_resumes_and_plays_other_networks(settings, quick, tmp_path):
    train(FAMILY, tmp_path, **quick | settings)
    assert train(out=tmp_path, resume=True, steps=4000).steps == 4000
    with pytest.raises(ValueError, match="opponents"):
        train(out=tmp_path, resume=True, opponents="admit-all")
    assert scpf_env.load_family(tmp_path) == scpf_env.load_family(FAMILY)
    with pytest.warns(UserWarning, match="trained on"):
        result = scpf_baselines.evaluate(TINY, tmp_path, nash_conv=False)
    assert (result.score > 0.9).all()


@pytest.mark.parametrize("source", ["generalist", "run"])
def test_fine_tuning_starts_from_the_policy_given(source, run, quick, tmp_path):
    init = run if source == "run" else source
    tuned = train(TINY, tmp_path / "tuned", init=init, **quick).folder
    given = scpf_baselines.make_policy(init, TINY)
    first = stored_weights(tuned / "snapshots" / "0000000000")[0]
    assert all(np.array_equal(first[name], given.members[0][name]) for name in ("local", "output", "linear"))
    assert read_run(tuned)["init"] == str(init)
    assert learning_curve(tuned)["steps"][-1] == 320


@pytest.mark.parametrize(
    "changes",
    [
        {"sharing": "gps"},
        {"sharing": "ss"},
        {"slices": [TINY.slices[0].replace(arrival_rate=0), TINY.slices[1]]},
        {"slices": [TINY.slices[0].replace(normalized_btd_target=1.001), TINY.slices[1]]},
    ],
)
@pytest.mark.parametrize("mode", ["single", "shared"])
@pytest.mark.parametrize("algorithm", ["marginal", "ppo"])
def test_odd_games_train_without_nan(changes, mode, algorithm, quick, tmp_path):
    status = train(
        TINY.replace(**changes), tmp_path, mode=mode, algorithm=algorithm, **quick | {"games": 1, "steps": 64}
    )
    assert np.isfinite([status.carried_load, status.btd_over_target, status.prices]).all()
