import pytest

from scpf_env import load_scenario


@pytest.fixture(scope="session")
def game():
    """A maker of a small queueing game whose targets both bind, with changes to either slice or to the whole."""

    def make(first=(), second=(), **settings):
        slices = [
            {
                "share": 0.6,
                "btd_target": 1.2,
                "arrival_rate": [0.4, 0.2, 0.05],
                "mean_sojourn": [20, 10, 10],
                "reciprocal_capacity": [0.1, 0.2, 0.1],
                "routing": [[0, 0.4, 0.1], [0.2, 0, 0.2], [0.1, 0.3, 0]],
            }
            | dict(first),
            {
                "share": 0.4,
                "btd_target": 1.5,
                "arrival_rate": [0.05, 0.1, 0.3],
                "mean_sojourn": [10, 15, 20],
                "reciprocal_capacity": [0.1, 0.1, 0.3],
                "routing": [[0, 0.2, 0], [0.1, 0, 0.5], [0, 0.2, 0]],
            }
            | dict(second),
        ]
        return load_scenario({"network": {"kind": "queueing"}, "slices": slices, **settings})

    return make


@pytest.fixture(scope="session")
def one_site():
    """A maker of two-slice cellular games on three sectors."""

    def make(first, second, **settings):
        common = {"share": 0.5, "normalized_btd_target": 12, "mean_duration": 30}
        network = {"kind": "cellular", "rings": 0}
        return load_scenario({"network": network, "slices": [common | first, common | second], **settings})

    return make


@pytest.fixture(scope="session")
def day(one_site):
    """Two periods of 60 steps, in which the slices take turns at being busy."""
    quiet, busy = {"arrival_factor": 0.2}, {"arrival_factor": 1.8}
    first, second = ({"arrival_rate": 1.0, "periods": periods} for periods in ([quiet, busy], [busy, quiet]))
    return one_site(first, second, period_duration=600)
