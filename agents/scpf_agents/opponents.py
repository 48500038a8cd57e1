"""Who plays the slices that a run does not train, and how the run folder remembers them."""

from __future__ import annotations

from typing import NamedTuple

from scpf_agents.run_folder import OPPONENTS, Record, RunFolder
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import POLICY_FILE
from scpf_baselines.policies import BASELINES, PolicyLike, assign, parse_policy
from scpf_baselines.rules import nash, period_nash
from scpf_env import Family, Scenario
from scpf_env.envs import OpponentFactory, Opponents

CUSTOM = "custom"  # the label of opponents that are neither a built-in policy nor a run


class ChosenOpponents(NamedTuple):
    """The opponents of a new run.

    Attributes:
        label: for run.json: a built-in policy's name, OPPONENTS for another run, CUSTOM, or None if all slices learn.
        players: what the environment is given.
        policy_file: the content of the other run's policy file, of which this run keeps a copy.
    """

    label: str | None
    players: Opponents
    policy_file: bytes | None = None


def choose_opponents(
    scenario: Scenario | Family, settings: TrainingSettings, given: PolicyLike | None
) -> ChosenOpponents:
    """Return the opponents of a new run. By default they play the equilibrium."""
    if settings.mode != "single":
        if given is not None:
            raise ValueError(f"opponents: in the mode {settings.mode!r} all slices learn; name one agent to train")
        return ChosenOpponents(label=None, players=None)
    if isinstance(scenario, Family):
        return ChosenOpponents("nash", _equilibrium_of_each_draw(given))

    if given is None:
        given = "nash"
    spec = parse_policy(given)
    players = assign(scenario, spec)
    other_run = spec.run_folder(scenario)
    if other_run is not None:
        return ChosenOpponents(OPPONENTS, players, (other_run / POLICY_FILE).read_bytes())
    return ChosenOpponents(spec.name or CUSTOM, players)


def stored_opponents(
    folder: RunFolder, scenario: Scenario | Family, record: Record, given: PolicyLike | None
) -> Opponents:
    """Return the opponents of a run that is resumed, after checking that any `given` are those that it began with."""
    label = record["opponents"]
    if label is None:
        if given is not None:
            raise ValueError("opponents: all slices of the run learn; leave them out to resume")
        return None
    if isinstance(scenario, Family):
        return _equilibrium_of_each_draw(given)

    # Any other label is never parsed, since text from a folder could name code to run.
    if label not in (OPPONENTS, *BASELINES):
        if given is None:
            raise ValueError("opponents: the run's own could not be stored; pass them again to resume")
        return assign(scenario, given)

    if given is not None and not _are_the_stored(given, label, folder, scenario):
        raise ValueError("opponents: the run was started with others; leave them out to resume")
    if label == OPPONENTS:
        return assign(scenario, folder.path / OPPONENTS)
    if label == "nash" and record["format_version"] == 1:  # which then meant each period's own equilibrium
        return period_nash(scenario)
    return assign(scenario, label)


def _are_the_stored(given: PolicyLike, label: str, folder: RunFolder, scenario: Scenario) -> bool:
    spec = parse_policy(given)
    other_run = spec.run_folder(scenario)
    if other_run is not None and label == OPPONENTS:
        own_copy = folder.path / OPPONENTS / POLICY_FILE
        return (other_run / POLICY_FILE).read_bytes() == own_copy.read_bytes()
    return spec.name == label


def _equilibrium_of_each_draw(given: PolicyLike | None) -> OpponentFactory:
    if given is not None and parse_policy(given).name != "nash":
        raise ValueError("opponents: in a family the others play each draw's equilibrium; leave them out")
    return OpponentFactory(nash)
