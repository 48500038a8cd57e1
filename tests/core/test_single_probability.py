import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import scpf_env
from scpf_env.model import single_probability
from tests.core.games import random_game, theorem_1


@given(st.integers(0, 10**6), st.sampled_from(["scpf", "gps", "ss"]))
def test_it_is_the_largest_probability_that_meets_the_target(seed, sharing):
    game = random_game(seed, max_sectors=6) | {"sharing": sharing}
    model = scpf_env.load_model(game)
    found = single_probability(model)
    for v, slice_ in enumerate(game["slices"]):
        more = found + 1e-5 * (found + 1e-3) * (np.arange(len(found)) == v)
        btd, higher = (theorem_1(game, each[:, None] * np.ones(model.shape))[1][v] for each in (found, more))
        assert btd <= slice_["btd_target"] * (1 + 1e-8)
        assert found[v] == 1 or higher > slice_["btd_target"] or not slice_["arrival_rate"].any()
