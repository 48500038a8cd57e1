"""A learner's settings: the arguments of its `train` after the game, the seed and the folder."""

from __future__ import annotations

import inspect
import json
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from scpf_env.support import suggest

Settings: TypeAlias = dict[str, Any]
FIXED_ARGUMENTS = ("game", "seed", "folder")


def check_settings(settings: Mapping[str, Any] | None) -> Settings:
    """The settings in the order of their names, with NumPy's numbers as Python's. All must be fit to record in JSON."""
    if settings is None:
        return {}
    if not isinstance(settings, Mapping) or not all(isinstance(name, str) for name in settings):
        raise ValueError(f"settings must be a dict from names to values, not {settings!r:.60}")

    checked = {}
    for name, value in sorted(settings.items()):
        if isinstance(value, np.generic):
            value = value.item()
        try:
            json.dumps(value, allow_nan=False, sort_keys=True)
        except (TypeError, ValueError):
            raise ValueError(
                f"settings: {name}={value!r:.60} cannot be recorded; "
                "give a finite number, a text, True, False or None, or a list or dict of those"
            ) from None
        checked[name] = value
    return checked


def check_names(settings: Settings, train: Callable[..., Any], learner: str) -> None:
    """Refuse a setting that `train` does not take, and the lack of one that it needs."""
    parameters = list(inspect.signature(train).parameters.values())
    by_position = [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    fixed = [each.name for each in by_position[: len(FIXED_ARGUMENTS)]]
    named = [each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    known = {each.name: each for each in named if each.name not in fixed}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)

    for name in settings:
        if name in fixed:
            raise ValueError(f"settings: the benchmark itself gives train its {name}; leave it out")
        if name not in known and not takes_any:
            hint = suggest(name, known) if known else "add it as an argument of train"
            raise ValueError(f"{learner} has no setting {name!r}; {hint}")
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in settings:
            raise ValueError(f"{learner} has no default for its setting {name!r}; give it, as in --set {name}=VALUE")


def settings_text(settings: Settings) -> str:
    """Such as "gamma=0.9,reward=slice". Different settings have different texts."""
    parts = []
    for name, value in settings.items():
        text = json.dumps(value, sort_keys=True, separators=(",", ":"))
        # A plain word needs no quotes, unless JSON has a meaning for it.
        if isinstance(value, str) and re.fullmatch(r"[A-Za-z][\w-]*", value) and value not in ("true", "false", "null"):
            text = value
        parts.append(f"{name}={text}")
    return ",".join(parts)
