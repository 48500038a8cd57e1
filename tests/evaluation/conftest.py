import pytest

from scpf_env import load_scenario
from tests.core.games import worked_example


@pytest.fixture(scope="session")
def game():
    """A maker of a small queueing game whose targets both bind, with changes to either slice or to the whole."""

    def make(first=(), second=(), **settings):
        pairs = zip(worked_example()["slices"], (first, second), strict=True)
        return load_scenario(worked_example(slices=[slice_ | dict(changes) for slice_, changes in pairs]) | settings)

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
