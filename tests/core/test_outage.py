"""The load model's outage, and what follows from it: the default admission, the exponent and the price."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import scpf_env
from scpf_baselines.equilibrium import Day
from scpf_cli.changes import open_scenario
from scpf_env.model import single_probability, users_below
from scpf_env.simulation import default_prices
from tests.core.games import assert_mean, random_capped_game, run, small_cellular, with_caps, worked_example

each_rule = pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])


def queues(shares, loads, min_rate, sharing="scpf", max_outage=0.1):
    """Sectors with no handovers and a peak rate of 10 Mbit/s, whose offered loads are `loads`, (V, B)."""
    base = {"mean_sojourn": 1, "reciprocal_capacity": 0.1, "min_rate": min_rate, "max_outage": max_outage}
    slices = [base | {"share": share, "arrival_rate": own} for share, own in zip(shares, loads, strict=True)]
    return {"network": {"kind": "queueing"}, "sharing": sharing, "slices": slices}


def outage_over(states, weights, shares, min_rate, sharing):
    """The outage over weighted states, (states, V, B), by Definitions 1–3, at a peak rate of 10 Mbit/s."""
    shares = np.array(shares)[:, None]
    claims = shares * (states > 0)
    if sharing == "scpf":
        claims = shares * states / np.maximum(states.sum(axis=2, keepdims=True), 1)
    total = 1 if sharing == "ss" else np.maximum(claims.sum(axis=1, keepdims=True), 1e-300)
    rates = 10 * claims / total / np.maximum(states, 1)
    return weights @ (states * (rates < min_rate * (1 - 1e-12))).sum(axis=2) / (weights @ states.sum(axis=2))


@each_rule
@pytest.mark.parametrize(
    ("shares", "loads", "min_rate", "most"),
    [
        ([0.4, 0.6], [[1.5, 0.4], [0.3, 2.0]], 2.0, 15),  # many users get exactly 2 Mbit/s, and are not below it
        ([0.4, 0.6], [[1.5, 0.4], [0.3, 2.0]], 1.37, 15),
        ([0.25, 0.25, 0.5], [[0.5, 0.2], [0.3, 0.4], [0.1, 0.6]], 2.5, 7),
    ],
)
def test_outage_equals_an_enumeration_of_all_states(sharing, shares, loads, min_rate, most):
    loads = np.array(loads)
    states = np.indices([most] * loads.size).reshape(loads.size, -1).T.reshape(-1, *loads.shape)
    weights = stats.poisson.pmf(states, loads).prod(axis=(1, 2))
    model = scpf_env.load_model(queues(shares, loads, min_rate, sharing))
    expected = outage_over(states, weights, shares, min_rate, sharing)
    assert expected.min() > 1e-3
    assert model.outage(np.ones(model.shape)) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("slices", "load", "min_rate"), [(2, 3000, 0.00163), (12, 3, 0.2)])
def test_outage_matches_sampled_states_with_many_users_or_many_slices(slices, load, min_rate):
    rng = np.random.default_rng(0)
    shares = np.full(slices, 1 / slices)
    loads = load * rng.uniform(0.99, 1.01, (slices, 4))
    model = scpf_env.load_model(queues(shares, loads, min_rate))
    states = rng.poisson(loads, (20, 3000, *loads.shape))
    sampled = [outage_over(batch, np.ones(len(batch)), shares, min_rate, "scpf") for batch in states]
    assert np.min(sampled) > 0.005
    assert_mean(sampled, model.outage(np.ones(model.shape)))


def simulated_outage(game, admission, steps):
    """Each environment's users below `min_rate`, over the mean users of all environments."""
    simulator = scpf_env.Simulator(game, 24)
    simulator.reset(seed=1)
    run(simulator, admission, 60)
    load, below = run(simulator, admission, steps, ("carried_load", "below_min_rate"))
    return below / load.mean(axis=0)


@each_rule
@pytest.mark.parametrize("network", ["queueing", "cellular", "population"])
def test_outage_matches_a_long_simulation(network, sharing):
    game = {
        "queueing": worked_example(),
        "cellular": small_cellular(),
        "population": small_cellular({"arrival_rate": 0.6}, {"population": 7}),
    }[network]
    game = with_caps(game | {"sharing": sharing}, (0.9, 0.2), (1.1, 0.2))
    admission = [[0.5, 0.9, 0.3], [1.0, 0.4, 0.7]]
    outage = scpf_env.load_model(game).outage(admission)
    assert outage.min() > 0.01
    assert_mean(simulated_outage(game, admission, 1000), outage)


@pytest.mark.parametrize("game", [worked_example(), small_cellular()], ids=["queueing", "cellular"])
def test_a_days_outage_counts_the_calls_that_outlast_their_period(game):
    game = with_caps(game, (0.4, 0.2), (0.5, 0.2)) | {"period_duration": 60}
    game["slices"][0]["periods"] = [{"arrival_factor": 0.1}, {"arrival_factor": 1.5}]
    day = Day.of(scpf_env.load_scenario(game))
    admission = np.full(day.shape, 0.6)
    assert_mean(simulated_outage(game, admission[0], 1200), day.outage(admission))
    assert Day(day.models).outage(admission)[0] > 1.2 * day.outage(admission)[0]


@each_rule
def test_the_derivatives_of_the_users_below_match_differences(sharing):
    model = scpf_env.load_model(with_caps(small_cellular(sharing=sharing), (0.4, 0.2), None))
    admission = np.array([[0.5, 0.9, 0.3], [1.0, 0.4, 0.7]])
    below = users_below(model, 0, model.loads(admission))
    here = below.expand(admission[0])
    assert here.value == pytest.approx(model.sector_measure(admission)[0].sum())
    for b, step in enumerate(1e-4 * np.eye(3)):
        up, down = below.expand(admission[0] + step), below.expand(admission[0] - step)
        assert (up.value - down.value) / 2e-4 == pytest.approx(here.gradient[b], rel=1e-5)
        assert (up.gradient - down.gradient) / 2e-4 == pytest.approx(here.hessian[b], rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_default_admission_uses_the_whole_of_each_slices_own_target(seed):
    model = scpf_env.load_model(random_capped_game(seed))
    probability = single_probability(model)
    target_ratio = model.target_ratio(probability[:, None] * np.ones(model.shape))
    assert (target_ratio <= 1 + 1e-9).all()
    assert (target_ratio[(probability > 0) & (probability < 1)] > 0.999).all()


def test_the_exponent_the_price_and_the_btd_scale_describe_the_default_admission():
    model = scpf_env.load_model(with_caps(worked_example(), (0.6, 0.05), None))
    admission = single_probability(model)[:, None] * np.ones(model.shape)
    exponent = np.log(model.outage(admission * [[1.001], [1]])[0] / model.outage(admission)[0]) / np.log(1.001)
    assert model.outage_exponent == pytest.approx([exponent, 1], rel=1e-3)
    assert default_prices(model)[0] == pytest.approx(1 / exponent, rel=1e-3)
    assert model.btd_target == pytest.approx([model.mean_btd(admission)[0], 1.5])
    assert model.target.tolist() == [0.05, 1.5]
    assert model.outage(admission)[1] == 0


def test_a_slice_with_a_btd_target_and_a_min_rate_has_an_outage_too():
    capped = with_caps(small_cellular(), (0.4, 0.2), None)
    watched = small_cellular({"arrival_rate": 0.6, "min_rate": 0.4}, {"arrival_rate": 0.3})
    everyone = np.ones((2, 3))
    model = scpf_env.load_model(watched)
    assert model.outage(everyone).tolist() == scpf_env.load_model(capped).outage(everyone).tolist()
    assert model.target_ratio(everyone) == pytest.approx(model.mean_btd(everyone) / model.btd_target)


def test_a_model_keeps_its_outage_when_pickled_or_varied():
    game = with_caps(small_cellular(), (0.4, 0.2), (0.5, 0.2))
    model, everyone = scpf_env.load_model(game), np.ones((2, 3))
    assert pickle.loads(pickle.dumps(model)).outage(everyone).tolist() == model.outage(everyone).tolist()
    halved = dataclasses.replace(model, load_matrix=model.load_matrix / 2, sharing="gps")
    assert halved.outage(everyone) == pytest.approx(scpf_env.load_model(game | {"sharing": "gps"}).outage(everyone / 2))


def test_a_model_from_before_outage_targets_has_none():
    fields = vars(scpf_env.load_model("tiny"))
    old = scpf_env.LoadModel.__new__(scpf_env.LoadModel)
    old.__setstate__(dict(itertools.islice(fields.items(), 7)))
    assert old.target.tolist() == old.btd_target.tolist()
    assert old.outage(np.ones(old.shape)).tolist() == [0, 0]


def test_a_cap_that_a_lone_user_breaks_is_refused_with_the_least_possible_outage():
    game = queues([1], [[1, 1]], min_rate=5)
    # Half of the users of the first sector go on to the second, whose peak rate is too low.
    game["slices"][0] |= {"reciprocal_capacity": [0.1, 0.5], "routing": [[0, 0.5], [0, 0]]}
    with pytest.raises(ValueError, match=r"slices\[0\].max_outage: 0.1 cannot be met.*least possible outage is 0.333"):
        scpf_env.load_model(game)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"btd_target": 1}, "exactly one of .* max_outage"),
        ({"min_rate": None}, "max_outage needs min_rate"),
        ({"max_outage": 5}, r"slices\[0\].max_outage: .*0.05 for 5%"),
        ({"max_outage": 0}, r"slices\[0\].max_outage"),
    ],
)
def test_a_bad_outage_target_is_refused(changes, message):
    game = queues([1], [[1, 1]], min_rate=1)
    game["slices"][0] |= changes
    with pytest.raises(ValueError, match=message):
        scpf_env.load_scenario(game)


def test_setting_one_kind_of_target_removes_the_other():
    capped = open_scenario("tiny", ["slices.0.max_outage=0.05", "slices.0.min_rate=0.5"])
    assert (capped.slices[0].max_outage, capped.slices[0].normalized_btd_target) == (0.05, None)
    assert open_scenario(capped, ["slices.0.btd_target=1"]).slices[0].max_outage is None


def test_a_family_draws_caps_and_rates():
    family = queues([1], [[9, 9]], min_rate={"uniform": [1, 2]}, max_outage={"log_uniform": [0.01, 0.1]})
    draws = [scpf_env.sample_scenario(family, seed) for seed in range(3)]
    caps = [draw.slices[0].max_outage for draw in draws]
    assert len(set(caps)) == 3
    assert [scpf_env.load_model(draw).target[0] for draw in draws] == caps
