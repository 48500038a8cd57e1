"""The names of each game's policies, and the parsing that the bidding game and the allocation game share."""

from __future__ import annotations

import os
from collections.abc import Collection
from typing import Any

from scpf_baselines.learned import is_run
from scpf_baselines.learned.sb3_files import is_model_file
from scpf_baselines.learned.sb3_models import SB3Model, is_sb3
from scpf_baselines.policies.table import BASELINES
from scpf_baselines.policies.user_code import find_policy
from scpf_env import Policy
from scpf_env.envs import BIDDERS, refuse_other_game, wrong_game
from scpf_env.support import suggest

YARDSTICKS = ("fixed", "best-static", "reactive")
NAMES: dict[str, Collection[str]] = {"admission": BASELINES, "bidding": BIDDERS, "allocation": YARDSTICKS}
"""By game, the names of its built-in policies."""


def open_policy(policy: Any, scenario: Any, game: str) -> str | SB3Model | Policy:
    """Return one of `game`'s built-in names, a model or a callable. Raise a ValueError if `policy` is none of them.

    "FILE.py:NAME" and "MODULE:NAME" give a function in a user's code, or a class there that is made from `scenario`.
    """
    if is_sb3(policy) or names_a_zip(policy):
        policy = SB3Model(policy)
    if isinstance(policy, SB3Model):
        return policy
    if isinstance(policy, str | os.PathLike):
        text = os.fsdecode(policy)
        if text in NAMES[game]:
            return text
        policy = _from_code(text, scenario, game)
    if not callable(policy):
        raise ValueError(
            f"policy: {policy!r:.60} cannot play the {game} game; give {', '.join(NAMES[game])}, a callable, "
            "FILE.py:FUNCTION, or a model that was trained on this game"
        )
    refuse_other_game(policy, game, "policy")
    return policy


def names_a_zip(policy: object) -> bool:
    return isinstance(policy, str | os.PathLike) and is_model_file(policy)


def refuse_other_games_name(text: str, game: str) -> None:
    """Raise a ValueError if the text is the name of a built-in policy for another game than `game`."""
    for own_game, names in NAMES.items():
        if own_game != game and text in names:
            raise ValueError(f"policy {text!r} {wrong_game(own_game, game)}")


def refuse_incomplete_path(text: str) -> None:
    """Raise a ValueError if the text would name a policy once a function's name or ".zip" is added."""
    if text.endswith(".py"):
        raise ValueError(f"policy {text!r}: name the function too, as in {text}:my_policy")
    if os.path.isfile(f"{os.path.expanduser(text)}.zip"):
        raise ValueError(f"policy {text!r}: add the suffix, as in {text}.zip")


def _from_code(text: str, scenario: Any, game: str) -> Policy:
    refuse_other_games_name(text, game)
    if is_run(os.path.expanduser(text)):
        raise ValueError(f"policy {text!r} {wrong_game('admission', game)}")
    source, _, name = text.rpartition(":")
    if source and name.isidentifier():
        return find_policy(source, name)(scenario)
    refuse_incomplete_path(text)
    raise ValueError(f"unknown {game} policy {text!r}; {suggest(text, NAMES[game])}")
