"""The bidding game's equilibrium by a general optimiser, which knows no closed form. It checks `solve_bids`.

SLSQP is helped as far as a careful user would help it: with exact gradients, a problem scaled to about 1, only the
sectors that are worth a bid, and a start at the previous round's bids.
"""

import numpy as np
from scipy.optimize import minimize

from scpf_env.support import FloatArray


def btd_sum(bids: FloatArray, demand: FloatArray, rival_bids: FloatArray) -> float:
    """Return one slice's BTD sum, from the fraction of each sector that it gets. All its bids must be positive."""
    fractions = bids / (bids + rival_bids)
    return float((demand / fractions).sum())


def slsqp_response(demand: FloatArray, rival_bids: FloatArray, share: float, start: FloatArray) -> FloatArray:
    """Return one slice's best bids in some sectors, in each of which it has demand and a rival."""
    scale = btd_sum(start, demand, rival_bids) / len(start)

    # The variables are the bids over the starting ones.
    def objective(factors: FloatArray) -> tuple[float, FloatArray]:
        bids = factors * start
        gradient = -demand * rival_bids / bids**2 * start
        return btd_sum(bids, demand, rival_bids) / scale, gradient / scale

    budget = {"type": "eq", "fun": lambda factors: factors @ start / share - 1, "jac": lambda _: start / share}
    solution = minimize(
        objective,
        np.ones(len(start)),
        jac=True,
        method="SLSQP",
        bounds=[(1e-3, None)] * len(start),
        constraints=budget,
        options={"ftol": 1e-12, "maxiter": 1000},
    )
    return solution.x * start


def slsqp_equilibrium(demand: FloatArray, shares: FloatArray, tolerance: float) -> FloatArray:
    """Return the bids, (V, B), at which responses in turn change none by more than the part `tolerance` of itself."""
    is_contested = (demand > 0) & ((demand > 0).sum(axis=0) > 1)
    bids = np.sqrt(demand) * is_contested
    bids *= (shares / bids.sum(axis=1))[:, None]
    for _ in range(200):
        before = bids.copy()
        for v, sectors in enumerate(is_contested):
            rival_bids = np.delete(bids, v, axis=0).sum(axis=0)
            bids[v, sectors] = slsqp_response(demand[v, sectors], rival_bids[sectors], shares[v], bids[v, sectors])
        if (np.abs(bids - before) <= tolerance * bids).all():
            return bids
    raise RuntimeError("best responses by SLSQP have not converged")
