"""Three things that released behaviour needs, and for which Gymnasium offers no plain way. Only `specs.py` uses them.

Each says what would break without it. None of them takes part in a step.
"""

from __future__ import annotations

import copy
import dataclasses
import gc
from typing import Any

from gymnasium.envs.registration import EnvSpec, WrapperSpec
from gymnasium.wrappers import TimeLimit

from scpf_env.envs.adapters.spec_arguments import assignable_arguments
from scpf_env.envs.core.episodes import Episodes


class WrappersOnlyForMake(tuple[WrapperSpec, ...]):
    """An id's wrappers, which `make` applies and `make_vec` does not see.

    `make(id, max_episode_steps=500)` can lengthen an episode only through a registered wrapper. But `make_vec` refuses
    to build a native vector for an id that has any. `make` slices this tuple, and `make_vec` asks for its length.
    """

    def __len__(self) -> int:
        return 0


def time_limits_around(env: object) -> list[int | None]:
    """Return the `max_episode_steps` of the wrappers that directly hold an environment.

    A spec that an earlier release saved may have a length in its own field alone. `make` gives that to a
    `TimeLimit` and tells the environment nothing, which would then end its episodes at 200 steps. An environment has no
    reference to its wrapper, so the garbage collector is asked for it.
    """
    limits = []
    for holder in gc.get_referrers(env):
        # Depending on Python's version, the holder is the wrapper or the dict of its attributes.
        attributes = vars(holder) if isinstance(holder, TimeLimit) else holder
        if isinstance(attributes, dict) and attributes.get("env") is env:
            limits.append(attributes.get("_max_episode_steps"))
    return limits


class CurrentSpec(EnvSpec):
    """A spec that takes up the settings that are assigned to its environment later, such as `env.prices`.

    Without it, `make(env.spec)` would give the environment as it first was. Each wrapper keeps a deep copy of the spec
    for good, so the environment cannot update them all. They look at the environment whenever they are read instead.
    A pickle of one is a plain `EnvSpec`.
    """

    _episodes: Episodes | None = None  # of the environment that it follows
    _last_read: dict[str, Any]  # that environment's `assignable_arguments`
    _time_limit: int | None = None  # what a `TimeLimit` has assigned to its copy
    _kwargs: dict[str, Any] | None = None
    _max_episode_steps: int | None

    @classmethod
    def following(cls, episodes: Episodes, spec: EnvSpec) -> CurrentSpec:
        """Return a spec that is `spec` now, and follows the environment of `episodes` from here on."""
        current = cls(**_fields_of(spec))
        current._follow(episodes, time_limit=None)
        return current

    @property
    def kwargs(self) -> dict[str, Any]:
        self._refresh()
        assert self._kwargs is not None
        return self._kwargs

    @kwargs.setter
    def kwargs(self, kwargs: dict[str, Any]) -> None:
        self._kwargs = kwargs
        self._episodes = None  # `make_vec` assigns these to its copy, which then describes another environment

    @property
    def max_episode_steps(self) -> int | None:
        self._refresh()
        return self._max_episode_steps

    @max_episode_steps.setter
    def max_episode_steps(self, steps: int | None) -> None:
        self._time_limit = steps
        if self._kwargs is not None and "max_episode_steps" in self._kwargs:
            self.kwargs["max_episode_steps"] = steps
        self._max_episode_steps = steps

    def _follow(self, episodes: Episodes, time_limit: int | None) -> None:
        self._episodes = episodes
        self._last_read = assignable_arguments(episodes)
        self._time_limit = time_limit

    def _refresh(self) -> None:
        """Take up what has been assigned to the environment since this was last read."""
        if self._episodes is None or self._kwargs is None:
            return
        present = assignable_arguments(self._episodes)
        changed = {name: value for name, value in present.items() if value != self._last_read[name]}
        self._last_read = present
        self._kwargs.update(changed)

        if "max_cycles" in changed:
            self._kwargs.pop("max_episode_steps", None)
            self._max_episode_steps = changed["max_cycles"]
            if self._time_limit:  # the wrapper still ends episodes there
                self._max_episode_steps = min(changed["max_cycles"], self._time_limit)

    def __deepcopy__(self, memo: dict[int, Any]) -> CurrentSpec:
        duplicate = CurrentSpec(**copy.deepcopy(_fields_of(self), memo))
        if self._episodes is not None:
            # If the environment is being copied too, follow that copy.
            episodes = memo.get(id(self._episodes), self._episodes)
            duplicate._follow(episodes, self._time_limit)
        return duplicate

    def __reduce__(self) -> tuple[Any, ...]:
        return EnvSpec, (self.id,), _fields_of(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and _fields_of(self) == _fields_of(other)


def _fields_of(spec: EnvSpec) -> dict[str, Any]:
    """Return the arguments that make an equal spec."""
    return {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init}
