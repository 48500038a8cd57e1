"""What earlier releases did not record in a result, but can be told from what they did."""

from __future__ import annotations

from scpf_baselines.benchmark.results.result import BUILT_IN, KIND, Result

# How those versions begin. The first releases recorded no version at all.
BEFORE_0_4 = ("0.1.", "0.2.", "0.3.")


def has_old_hold(result: Result) -> bool:
    """Whether a result was made with the hold of version 0.3.0 or earlier, which could leave a slice closed."""
    if not result.training.hold:
        return False
    return result.scpf_version is None or result.scpf_version.startswith(BEFORE_0_4)


def has_starting_rule(result: Result) -> bool | None:
    """Whether its training began from a hand-written rule. Up to 0.3.0, `marginal` was the one built-in that did."""
    if result.training.starting_rule is None and result.provenance.get(KIND) == BUILT_IN and result.seed is not None:
        return result.policy.startswith("marginal")
    return result.training.starting_rule
