"""Small scenarios for the tests of the allocation game."""

from tests.core.games import small_cellular

RULES = ("scpf", "gps", "ss")


def queues(*arrival_rates, **changes):
    """Slices of unequal shares, targets and peak rates, each with these arrivals in its sectors."""
    slices = []
    for v, rates in enumerate(arrival_rates, start=1):
        share = v / sum(range(1, len(arrival_rates) + 1))
        own = {"share": share, "btd_target": 1 + v, "arrival_rate": rates, "reciprocal_capacity": 0.05 * (1 + v)}
        slices.append(own | {"mean_sojourn": 20})
    return {"network": {"kind": "queueing"}, "slices": slices, **changes}


def three(**changes):
    """Three slices with BTD targets, each of which is busiest in another sector."""
    return queues([0.3, 0.1, 0.05, 0.1], [0.05, 0.2, 0.05, 0.1], [0.1, 0.05, 0.3, 0.1], **changes)


def mixed(**changes):
    """One site, with a slice that caps its outage and a slice that has a BTD target."""
    capped = {"arrival_rate": 0.3, "normalized_btd_target": None, "min_rate": 0.77, "max_outage": 0.2}
    return small_cellular(capped, {"arrival_rate": 0.3}, **changes)
