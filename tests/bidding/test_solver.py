"""The equilibrium of the bidding game, against an optimiser, a closed form, and what must hold in any state."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scpf_baselines import solve_bids
from scpf_env.model import play_bids
from tests.oracles.slsqp_bids import btd_sum, slsqp_equilibrium, slsqp_response

seeds = st.integers(0, 2**32 - 1)


def random_state(seed):
    """From crowded to nearly empty, with demands and shares that differ by orders of magnitude."""
    rng = np.random.default_rng(seed)
    shape = (rng.integers(1, 7), rng.integers(1, 40))
    demand = rng.lognormal(0, rng.choice([0.3, 1, 4]), shape) * (rng.random(shape) < rng.choice([0.1, 0.5, 1]))
    shares = rng.dirichlet(np.full(shape[0], rng.choice([0.3, 3]))) + 1e-6
    return demand, shares / shares.sum()


def outcome_of(demand, weights, shares):
    return play_bids(demand[None], weights[None], shares[None])


def test_a_general_optimiser_finds_the_same_equilibrium():
    rng = np.random.default_rng(0)
    demand = rng.lognormal(0, 1, (3, 6)) * (rng.random((3, 6)) < 0.8)
    shares = np.array([0.2, 0.3, 0.5])
    assert solve_bids(demand, shares) == pytest.approx(slsqp_equilibrium(demand, shares, 1e-6), abs=1e-5)


def test_a_general_optimiser_finds_the_same_best_response():
    rng = np.random.default_rng(1)
    demand = rng.lognormal(0, 1, (3, 8))
    shares = np.array([0.1, 0.3, 0.6])
    outcome = outcome_of(demand, rng.lognormal(0, 1, (3, 8)), shares)
    for v in range(3):
        own = outcome.bids[0, v]
        rivals = np.delete(outcome.bids[0], v, axis=0).sum(axis=0)
        best = slsqp_response(demand[v], rivals, shares[v], own)
        assert outcome.btd_sum[0, v] == pytest.approx(btd_sum(own, demand[v], rivals))
        assert outcome.best_response_btd_sum[0, v] == pytest.approx(btd_sum(best, demand[v], rivals))


def test_two_slices_have_a_closed_form():
    demand = np.random.default_rng(2).lognormal(0, 2, (5, 4, 2, 9))
    shares = np.array([0.15, 0.85])
    weights = demand ** (2 / 3) * demand[..., ::-1, :] ** (1 / 3)
    expected = shares[:, None] * weights / weights.sum(axis=-1, keepdims=True)
    assert solve_bids(demand, shares) == pytest.approx(expected, rel=1e-8)


@given(seeds)
def test_shares_are_spent_and_only_where_there_is_demand(seed):
    demand, shares = random_state(seed)
    bids = solve_bids(demand, shares)
    assert bids.sum(axis=1) == pytest.approx(shares * demand.any(axis=1))
    assert (bids >= 0).all() and not bids[demand == 0].any()


@given(seeds)
def test_the_start_does_not_matter(seed):
    demand, shares = random_state(seed)
    start = np.random.default_rng(seed + 1).lognormal(0, 3, demand.shape)
    assert solve_bids(demand, shares, start=start) == pytest.approx(solve_bids(demand, shares), rel=1e-6)


@given(seeds)
def test_no_slice_can_gain_and_none_is_worse_off_than_under_static_slicing(seed):
    demand, shares = random_state(seed)
    outcome = outcome_of(demand, solve_bids(demand, shares), shares)
    assert outcome.btd_sum == pytest.approx(outcome.best_response_btd_sum, rel=1e-9)
    static_slicing = demand.sum(axis=1) / shares  # a slice has the fraction s of every sector
    assert (outcome.btd_sum[0] <= static_slicing * (1 + 1e-9)).all()


def test_a_batch_with_shares_of_its_own_is_solved_state_by_state():
    rng = np.random.default_rng(3)
    demand = rng.lognormal(0, 1, (4, 3, 5))
    shares = rng.dirichlet(np.ones(3), 4)
    alone = np.array([solve_bids(*state) for state in zip(demand, shares, strict=True)])
    assert solve_bids(demand, shares) == pytest.approx(alone, rel=1e-8)


def test_slices_that_are_empty_or_alone():
    demand = [[4, 1, 0, 0], [0, 2, 0, 0], [0, 0, 0, 0], [0, 0, 1, 9]]
    expected = [[0, 0.1, 0, 0], [0, 0.2, 0, 0], [0, 0, 0, 0], [0, 0, 0.1, 0.3]]
    assert solve_bids(demand, [0.1, 0.2, 0.3, 0.4]) == pytest.approx(np.array(expected))
    assert solve_bids(np.zeros((0, 2, 3)), [0.5, 0.5]).shape == (0, 2, 3)


def test_it_raises_if_it_does_not_converge():
    demand = np.array([[[1, 1], [1, 1]], [[1, 9], [5, 1]]])  # the first starts at its equilibrium
    with pytest.raises(RuntimeError, match="1 of 2 states have not converged after 2 rounds"):
        solve_bids(demand, [0.5, 0.5], max_rounds=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demand": [1, 2]}, "demand must have the shape"),
        ({"demand": [[1, 2], [3]]}, "demand must have the shape"),
        ({"demand": [[1, -2], [3, 4]]}, "demand must not be negative"),
        ({"demand": [[1, np.nan], [3, 4]]}, "demand must be finite"),
        ({"shares": [1]}, r"shares must have shape \(2,\)"),
        ({"shares": [1, 0]}, "shares must be positive"),
        ({"start": [[1, 0], [1, 1]]}, "start must be positive"),
        ({"tolerance": 0.0}, "tolerance must be"),
        ({"max_rounds": 0}, "max_rounds must be"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve_bids(**{"demand": [[1, 2], [3, 4]], "shares": [0.5, 0.5]} | arguments)
