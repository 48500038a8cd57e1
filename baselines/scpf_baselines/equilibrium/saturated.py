"""The saturated regime (Assumption 3): Theorem 5 under SCPF, and Theorem 6 under static slicing."""

from __future__ import annotations

import numpy as np

from scpf_baselines.equilibrium.high_load import HighLoadProblem, Strategy, admission_of
from scpf_baselines.equilibrium.response import require_btd_targets
from scpf_env import LoadModel
from scpf_env.support import FloatArray


def saturated_profile(model: LoadModel) -> tuple[list[HighLoadProblem], list[Strategy]]:
    """What slices would choose if arrivals were plentiful wherever there are any: the limit as they all grow."""
    require_btd_targets(model, "the saturated regime of the paper's Theorems 5 and 6")
    fixed = np.flatnonzero(model.population)
    if fixed.size:
        raise ValueError(
            f"slice_{fixed[0]} has a fixed population, so it cannot turn users away as the paper's Assumption 3 needs; "
            "give it an arrival_rate, or use method 'exact'"
        )
    shapers = [HighLoadProblem(model, v) for v in range(model.shape[0])]
    profile = [shaper.everyone for shaper in shapers]
    players = [shaper for shaper in shapers if shaper.plays]

    # Find where each slice puts its load. Under SCPF that is one problem for all, and otherwise one for each.
    if players and players[0].is_coupled:
        groups = [players]
    else:
        groups = [[player] for player in players]
    for group in groups:
        for player, mix in zip(group, _solve_mixes(group), strict=True):
            profile[player.index] = player.strategy(mix, 1.0)

    # Each slice then carries as much as its target allows.
    for player in players:
        own = profile[player.index]
        congestion = player.congestion(own, player.rivals(profile, model.shares))
        profile[player.index] = own._replace(reciprocal_load=congestion / player.budget)
    return shapers, profile


def solve_saturated(model: LoadModel) -> FloatArray:
    """The admission of Theorem 5 or 6, (V, B)."""
    shapers, profile = saturated_profile(model)
    needed = np.array([shaper.admission(y) * shaper.plays for shaper, y in zip(shapers, profile, strict=True)])
    if needed.max() > 1:
        v, b = np.unravel_index(needed.argmax(), needed.shape)
        raise ValueError(
            f"method 'saturated' needs arrivals to spare in every sector (the paper's Assumption 3), but slice_{v} "
            f"would need {needed.max():.4g} times its arrivals at sector {b}; use method 'high-load' or 'exact'"
        )
    return admission_of(shapers, profile)


def _solve_mixes(players: list[HighLoadProblem]) -> list[FloatArray]:
    """The mixes that solve Eq. 28. For one slice alone that is Eq. 29."""
    import clarabel
    from scipy import linalg, sparse

    weighted = [player.own_weight * player.spread for player in players]
    together = np.hstack(weighted)
    hessian = together.T @ together + linalg.block_diag(*(part.T @ part for part in weighted))
    size = len(hessian)
    counts = [len(player.open) for player in players]
    sums = sparse.block_diag([np.ones((1, count)) for count in counts])

    # Each slice's mix sums to 1, and no entry is negative.
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(hessian) / hessian.mean()),
        np.zeros(size),
        sparse.csc_matrix(sparse.vstack([sums, -sparse.eye(size)])),
        np.append(np.ones(len(players)), np.zeros(size)),
        [clarabel.ZeroConeT(len(players)), clarabel.NonnegativeConeT(size)],
        settings,
    ).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise RuntimeError(f"the quadratic program of Eq. 28 failed (Clarabel status {solution.status})")
    return [mix / mix.sum() for mix in np.split(np.clip(solution.x, 0, None), np.cumsum(counts)[:-1])]
