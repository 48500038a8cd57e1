import itertools

import numpy as np
import pytest
from scipy import optimize, sparse

from scpf_baselines import evaluate, feedback_ceiling, solve_equilibrium
from scpf_baselines.equilibrium.ceiling import Chain, quick_ceiling
from scpf_env import ObservationLayout, load_model, load_scenario, user_fractions
from scpf_env.scenario import Queues


def linear_program(scenario, admission, limit):
    """Slice 0's most load, over how often each state is visited with each set of sectors open."""
    queues, model = [Queues.of(slice_, 2) for slice_ in scenario.slices], load_model(scenario)
    states = {state: index for index, state in enumerate(itertools.product(range(limit + 1), repeat=4))}
    choices, unit = list(itertools.product((0, 1), repeat=2)), np.eye(4, dtype=int).reshape(2, 2, 2, 2)
    balance, load, cost = sparse.lil_array((len(states), len(states) * 4)), [], []
    for column, (state, opened) in enumerate(itertools.product(states, choices)):
        users = np.reshape(state, (2, 2))
        for u, b in np.ndindex(2, 2):
            ending, fewer = users[u, b] / queues[u].mean_sojourn[b], users - unit[u, b]
            moves = [(queues[u].arrival_rate[b] * (admission[u, b] if u else opened[b]), users + unit[u, b])]
            moves += [(ending * (1 - queues[u].routing[b].sum()), fewer)]
            moves += [(ending * queues[u].routing[b, 1 - b], fewer + unit[u, 1 - b])]
            for rate, after in (move for move in moves if move[0]):
                balance[states[tuple(np.minimum(after, limit).flat)], column] += rate
                balance[states[state], column] -= rate
        fraction = user_fractions(users, model.shares, scenario.sharing)[0]
        btd = sum(
            n * delta / f for n, delta, f in zip(users[0], queues[0].reciprocal_capacity, fraction, strict=True) if n
        )
        load.append(users[0].sum()), cost.append(btd / model.btd_target[0] - users[0].sum())
    equal = sparse.vstack([balance.tocsr(), np.ones((1, len(load)))])
    return -optimize.linprog(-np.array(load), [cost], [0], equal, np.eye(len(states) + 1)[-1]).fun


@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
def test_value_iteration_agrees_with_a_linear_program(sharing):
    scenario = load_scenario("micro").replace(sharing=sharing)
    admission, queues = solve_equilibrium(scenario).admission, [Queues.of(slice_, 2) for slice_ in scenario.slices]
    load, price = Chain(scenario, queues, admission, 0, np.full((2, 2), 3)).optimum()
    assert price > 0 and load == pytest.approx(linear_program(scenario, admission, 3), rel=1e-4)


def test_micro_has_its_known_ceiling():
    ceiling = quick_ceiling(load_scenario("micro"), 0)
    assert (ceiling.carried_load, ceiling.static_load) == pytest.approx((3.9520, 2.7592), abs=1e-4)
    assert ceiling.carried_load > 1.3 * ceiling.static_load and 0 < ceiling.truncation_error < 1e-4


def test_one_sector_alone_has_the_ceiling_of_a_loss_system():
    """The best policy admits up to some count, and mixes two such counts to meet its target."""
    slice_ = {"share": 1, "btd_target": 0.35, "arrival_rate": [0.3], "mean_sojourn": 20, "reciprocal_capacity": 0.1}
    counts = np.arange(12)
    weights = np.cumprod(np.append(1, 6 / counts[1:]))
    load, cost = (np.cumsum(weights * value) / np.cumsum(weights) for value in (counts, counts**2 / 3.5 - counts))
    ceiling = feedback_ceiling({"network": {"kind": "queueing"}, "slices": [slice_]})
    assert ceiling.carried_load == pytest.approx(np.interp(0, cost[3:], load[3:]), rel=1e-4)


def test_no_policy_passes_the_ceiling():
    layout, ceiling = ObservationLayout("micro"), quick_ceiling(load_scenario("micro"), 0)

    def greedy(observations):
        return observations[:, layout["weight"]] < 1

    for policy, least in (("threshold", 1.3), (greedy, 0)):
        result = evaluate("micro", {"slice_0": policy}, runs=32, nash_conv=False)
        assert least < result.score[0] < ceiling.carried_load / ceiling.static_load


def test_a_game_too_large_or_of_another_kind_is_refused(game):
    for scenario, message in (
        ("tiny", "too large"),
        ("paper-game-queueing", "too large"),
        ("paper-game", "network.kind"),
        (game({"sojourn_law": "deterministic"}), r"slices\[0\].sojourn_law"),
    ):
        with pytest.raises(ValueError, match=message):
            feedback_ceiling(scenario)
    with pytest.raises(ValueError, match="unknown agent"):
        feedback_ceiling("micro", "slice_2")
