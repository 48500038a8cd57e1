import numpy as np

import scpf_env
from scpf_env.model import closeness


def test_queueing_neighbours_are_the_sectors_that_a_route_joins():
    line = [[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0.5], [0, 0, 1, 0]]
    np.testing.assert_array_equal(closeness(scpf_env.load_scenario("tiny")), line)


def test_cellular_neighbours_are_where_simulated_users_go():
    scenario = scpf_env.load_scenario("paper-game")
    moved = scpf_env.load_model(scenario).load_matrix[0].T * (1 - np.eye(57))  # (from, to), of the uniform slice
    weights = closeness(scenario)
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert np.corrcoef(weights.ravel(), (moved / moved.sum(axis=1, keepdims=True)).ravel())[0, 1] > 0.8
