"""The default learner, checked against closed forms, the load model and the best known policies."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import scpf_baselines
import scpf_env
from scpf_agents import TrainingSettings, train
from scpf_agents.marginal.learner import MarginalLearner
from scpf_agents.marginal.returns import Step, lambda_returns, step_of
from scpf_baselines.learned import Inputs, learning_curve, network, read_run, stored_weights
from tests.stored import runs

TINY = scpf_env.load_scenario("tiny")
FIRST = Path("snapshots", "0000000000")
SLICE = {"share": 0.5, "normalized_btd_target": 6, "mean_sojourn": 20, "reciprocal_capacity": 0.1}
FAMILY = {
    "network": {"kind": "queueing", "sectors": 3},
    "slices": [SLICE | {"arrival_rate": {"uniform": [0.3, 1]}}] * 2,
    "family": {},
}


def learner(scenario=TINY, steps=0, **settings):
    return MarginalLearner(scenario, TrainingSettings.for_scenario(scenario, settings), None, steps)


def test_measured_routes_show_that_users_who_move_on_to_a_slow_sector_are_dear(tmp_path):
    # Users admitted at sector 0 move to sector 2, where 1/c is high. No signal of sector 0 shows that.
    routing = np.zeros((4, 4))
    routing[0, 3] = routing[1, 2] = 0.001
    routing[0, 2] = routing[1, 3] = 0.99
    slice_ = SLICE | {"share": 1, "arrival_rate": [0.5, 0.5, 0, 0], "reciprocal_capacity": [0.1, 0.1, 0.4, 0.1]}
    slice_ |= {"normalized_btd_target": 3, "routing": routing, "mean_sojourn": [10, 10, 30, 30]}
    game = scpf_env.load_scenario({"network": {"kind": "queueing"}, "slices": [slice_]})
    train(game, tmp_path, steps=40_000)
    before, after = (
        scpf_baselines.evaluate(game, policy, runs=128, nash_conv=False) for policy in (tmp_path / FIRST, tmp_path)
    )
    assert before.score + before.score_ci < 0.7
    assert after.score - after.score_ci > 1
    assert after.btd_ratio == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_gradient_steps_improve_on_the_starting_rule(tmp_path):
    for name, rate in (("still", 1e-9), ("learned", 0.005)):
        train("micro", tmp_path / name, agent="slice_0", steps=100_000, games=256, learning_rate=rate)
    still, learned = (
        scpf_baselines.evaluate("micro", tmp_path / name, runs=256, nash_conv=False) for name in ("still", "learned")
    )
    assert learned.score[0] - learned.score_ci[0] > still.score[0] + still.score_ci[0]


@pytest.mark.slow
def test_a_policy_for_any_network_learns_a_destination_that_the_layout_hides():
    # The users of sector 0 go on to the slow sector 1, whose own leave. The guess takes that route both ways.
    slice_ = SLICE | {"share": 1, "reciprocal_capacity": [0.1, 0.4], "routing": [[0, 0.9], [0, 0]], "mean_sojourn": 60}
    slice_ |= {"arrival_rate": {"uniform": [0.1, 0.2]}}
    family = scpf_env.load_family({"network": {"kind": "queueing"}, "slices": [slice_], "family": {}})
    trained, errors = learner(family, games=16), []
    for _ in range(2):
        trained._start_episodes()
        examples = [trained._rollout() for _ in range(8)][-1]
        inputs = Inputs(examples.local.swapaxes(0, 1), examples.context.T, examples.slots.T)
        predicted = network(trained.policy.members[0], inputs, lambda x: x.clip(0))[0]
        errors.append(np.abs((predicted - examples.costs).mean(axis=0)).sum())
        for progress in np.arange(30) / 30:
            trained.advance(progress)
    assert errors[1] < 0.25 * errors[0]


def test_the_routes_are_each_periods_load_model():
    maps = [{"mobility": {"model": "slaw", "map_seed": seed, "speed": 0.3}} for seed in (1, 2)]
    slice_ = {"share": 0.5, "normalized_btd_target": 6, "arrival_rate": 0.1}
    slices = [slice_ | {"mobility": {"model": "random-waypoint", "speed": 0.3}}, slice_ | {"periods": maps}]
    network = {"kind": "cellular", "rings": 0}
    game = scpf_env.load_scenario({"network": network, "period_duration": 12_000, "slices": slices})
    trained = learner(game, games=256)
    for _ in range(4):
        trained.advance(0)
    for period, v in np.ndindex(2, 2):
        model, found = scpf_env.load_model(game, period), trained.policy.measured.destinations[period, v]
        offered = model.load_matrix[v].sum(axis=0)
        true = np.vstack([model.delay_matrix[v] / model.reciprocal_capacity[v], model.load_matrix[v]]) / offered
        calls = trained._routes.sums[period, v, 0].sum(axis=0) / 6  # each is seen a few times
        assert (np.abs(found - true) < 4 * (true / calls) ** 0.5 + 0.005).all()


@given(st.integers(0, 2**32), st.floats(0, 0.99), st.floats(0, 1))
def test_a_lambda_return_is_the_mixture_of_the_n_step_returns(seed, discount, trace):
    rng = np.random.default_rng(seed)
    steps, table = (
        [Step(rng.random((1, 4)), rng.random((1, 1)), rng.random((1, 2))) for _ in range(6)],
        rng.random((4, 2)),
    )
    paid = np.cumsum(
        [(1 - discount) * discount**k * (s.sources @ table + s.spillover) for k, s in enumerate(steps[1:])], 0
    )
    n_step = [paid[n - 1] + discount**n * steps[n].predicted for n in range(1, 6)]
    mixture = [(1 - trace) * trace**k for k in range(4)] + [trace**4]
    sources, rest = lambda_returns(steps, np.array([[discount]]), trace)[0]
    np.testing.assert_allclose(sources @ table + rest, np.tensordot(mixture, n_step, 1))


def test_consideration_adds_what_a_user_costs_the_other_slice():
    trained = learner(TINY.replace(ticks_per_step=1), games=8, rollout_steps=1000)
    trained.advance(1)
    decision, shares = trained._decision, np.full((8, 2), 0.5)
    selfish, considerate = (step_of(decision, shares, weight) for weight in (0, 0.1))
    added = (considerate.sources - selfish.sources)[:, 4:] + considerate.spillover - selfish.spillover

    def other_btd_sum(users):
        fraction = scpf_env.user_fractions(users, [0.5, 0.5])[1]
        return (users[1][fraction > 0] / fraction[fraction > 0]).sum() / 12  # in targets

    for game, users in enumerate(trained._episodes.last.sector_load):
        caused = [other_btd_sum(users + np.outer([1, 0], np.eye(4)[b])) - other_btd_sum(users) for b in range(4)]
        own, other = decision.threshold[2 * game : 2 * game + 2]
        assert added[2 * game] == pytest.approx(0.1 * own / other * np.array(caused), rel=0.05, abs=1e-4)


def test_the_target_holds_whatever_the_network_predicts():
    policy = learner().policy
    policy.members[0]["constant"] -= 100
    assert (
        scpf_baselines.evaluate(TINY, policy, runs=8, steps=300, burn_in=1000, nash_conv=False).btd_ratio < 1.1
    ).all()


@pytest.mark.parametrize(("game", "rollout_steps"), [("low-latency", 8), ("low-latency", 400), (runs.FAMILY, 8)])
def test_a_rollout_takes_no_more_memory_than_its_guard_allows_for(game, rollout_steps):
    game = scpf_env.scenario.load_scenario_or_family(game)
    trained = learner(game, games=3000 // rollout_steps, rollout_steps=rollout_steps)
    trained.advance(0)
    tracemalloc.start()
    trained.advance(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < trained._settings._rollout_bytes(trained._scenario, is_family=isinstance(game, scpf_env.Family))


def test_a_run_of_one_rollout_still_has_a_curve(tmp_path):
    status = train(TINY, tmp_path, steps=1)
    assert learning_curve(tmp_path)["steps"].tolist() == [status.steps] * 2 == [2048] * 2


def test_the_hold_opens_a_slice_whose_target_is_slack(tmp_path):
    game = {"network": {"kind": "queueing", "sectors": 1}, "slices": [SLICE | {"share": 1, "arrival_rate": 0.15}]}
    train(game, tmp_path, steps=20_000)
    assert scpf_baselines.evaluate(game, tmp_path, nash_conv=False).blocking < 0.005


def test_torch_and_numpy_compute_the_same_network():
    rng = np.random.default_rng(0)
    weights = {k: rng.standard_normal(v.shape) for k, v in learner(games=1).policy.members[0].items()}
    sizes = [weights[name].shape[1] for name in ("local", "context", "slot")]
    inputs = Inputs(rng.random((sizes[0], 5, 4)), rng.random((sizes[1], 5)), rng.random((sizes[2], 5)))
    tensors = {name: torch.tensor(array) for name, array in weights.items()}
    expected = network(tensors, Inputs._make(map(torch.tensor, inputs)), torch.relu).numpy()
    np.testing.assert_allclose(network(weights, inputs, lambda x: x.clip(0)), expected)


def test_independent_slices_learn_from_their_own_rows_only():
    results = []
    for factor in (1, -5):
        trained = learner(mode="independent", games=4)
        examples = trained._rollout()
        examples.costs[1::2] *= factor
        trained._rollout = lambda examples=examples: examples
        trained.advance(0.5)
        results.append([member["linear"] for member in trained.policy.members])
    np.testing.assert_array_equal(results[0][0], results[1][0])
    assert not np.array_equal(results[0][1], results[1][1])


@pytest.mark.parametrize("game", [TINY, scpf_env.load_family(FAMILY)], ids=["scenario", "family"])
def test_a_checkpoint_restores_the_policy_and_the_optimizer(game):
    first, second = learner(game, games=4), learner(game, games=4, steps=64)
    for tenth in range(7):
        first.advance(tenth / 10)
    second.restore({name: array.copy() for name, array in first.state().items()})
    assert second.policy_bytes() == first.policy_bytes()
    ours, theirs = (each._regressions[0]._optimizer.state_dict()["state"][0] for each in (first, second))
    assert ours["exp_avg_sq"].tolist() == theirs["exp_avg_sq"].tolist() and theirs["step"] > 0


@pytest.mark.parametrize("settings", [{}, {"agent": "slice_1"}, {"mode": "independent"}])
def test_a_run_on_a_family_resumes_and_plays_other_networks(settings, quick, tmp_path):
    train(FAMILY, tmp_path, **quick | settings | {"games": 25})
    assert train(out=tmp_path, resume=True, steps=4000).steps == 4000
    with pytest.raises(ValueError, match="opponents"):
        train(out=tmp_path, resume=True, opponents="admit-all")
    assert scpf_env.load_family(tmp_path) == scpf_env.load_family(FAMILY)
    with pytest.warns(UserWarning, match="trained on"):
        result = scpf_baselines.evaluate(TINY, tmp_path, nash_conv=False)
    assert result.btd_ratio[list(result.judged)] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("source", ["generalist", "new", "marginal-finished", "family-finished"])
def test_fine_tuning_starts_from_exactly_the_policy_given(source, quick, tmp_path):
    init = source if source == "generalist" else Path(runs.__file__).with_name("runs-v2") / source
    if source == "new":
        init = train(runs.DAY, tmp_path / "given", mode="independent", **quick).folder
    tuned = train(runs.DAY, tmp_path / "tuned", init=init, mode="independent", **quick).folder
    given, first, last = (runs.answers_of(each, runs.DAY) for each in (init, tuned / FIRST, tuned))
    np.testing.assert_allclose(first, given, atol=2e-4)
    assert last != first
    assert read_run(tuned)["init"] == str(init)


def test_fine_tuning_one_slice_starts_from_that_slices_network(quick, tmp_path):
    both = train(TINY, tmp_path / "both", mode="independent", **quick).folder
    one = train(TINY, tmp_path / "one", agent="slice_1", init=both, **quick).folder
    start = stored_weights(one / FIRST)[0]["linear"]
    assert [np.array_equal(own["linear"], start) for own in stored_weights(both)] == [False, True]
    with pytest.raises(ValueError, match="a network for each slice"):
        train(TINY, tmp_path / "shared", init=both, **quick)


@pytest.mark.parametrize("game", ["micro", FAMILY])
def test_fine_tuning_on_another_shape_takes_the_weights(game, run, quick, tmp_path):
    tuned = train(game, tmp_path / "tuned", init=run, **quick).folder
    given, first = stored_weights(run)[0], stored_weights(tuned / FIRST)[0]
    assert all(np.array_equal(first[name][:, : array.shape[1]], array) for name, array in given.items() if array.size)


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
