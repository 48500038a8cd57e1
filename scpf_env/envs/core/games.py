"""Telling which game a policy is for, so that each game can refuse the others' by name."""

from __future__ import annotations

from typing import NamedTuple


class GameTerms(NamedTuple):
    """What messages say of a game.

    Attributes:
        does: what its policies do.
        scorer, command: the function of `scpf_baselines`, and the subcommand, that score them.
    """

    does: str
    scorer: str
    command: str


GAMES = {
    "admission": GameTerms("admits users", "evaluate", "compare"),
    "bidding": GameTerms("bids", "evaluate_bids", "bids"),
    "allocation": GameTerms("divides sectors", "evaluate_allocation", "allocate"),
}


class Bidder:
    """The base of this project's policies for the bidding game.

    Attributes:
        observe: the kind of observations that it needs, whatever the environment's agents see.
    """

    observe: str


class Allocator:
    """The base of this project's policies for the allocation game.

    Attributes:
        action: the form of its actions, "factors" or "fractions".
    """

    action: str = "factors"


def refuse_other_game(policy: object, game: str, name: str) -> None:
    """Raise a ValueError about `name` if it is one of this project's policies for another game than `game`."""
    if isinstance(policy, Bidder):
        own_game = "bidding"
    elif isinstance(policy, Allocator):
        own_game = "allocation"
    elif callable(policy) and type(policy).__module__.partition(".")[0] in _POLICY_PACKAGES:
        own_game = "admission"
    else:
        return
    if own_game != game:
        raise ValueError(f"{name} is {type(policy).__name__}, which {wrong_game(own_game, game)}")


def wrong_game(own_game: str, game: str) -> str:
    """Return the end of a sentence about a policy for `own_game` that was given to `game`."""
    does, scorer, command = GAMES[own_game]
    return f"{does}, and this is the {game} game; use {scorer} or `scpf {command}`"


_POLICY_PACKAGES = ("scpf_env", "scpf_baselines", "scpf_learners")
