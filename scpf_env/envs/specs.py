"""What `gymnasium.make` and `make_vec` need from an environment: its length, and a spec that can be saved."""

from __future__ import annotations

import copy
import dataclasses
import enum
import gc
import os
import sys
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec, WrapperSpec
from gymnasium.wrappers import TimeLimit

from scpf_env.envs.episodes import Episodes
from scpf_env.envs.policy import StaticPolicy, agent_index
from scpf_env.envs.view import View
from scpf_env.scenario.family import Family
from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import check_int

ENDLESS = sys.maxsize
NOT_GIVEN = ENDLESS - 1  # the registered `max_episode_steps`, which any number that the user gives replaces


def register(name: str, entry_point: str, vector_entry_point: str) -> None:
    """Register an id whose episodes follow `max_cycles` or `max_episode_steps`, whichever is given."""
    gymnasium.register(
        name,
        entry_point=entry_point,
        vector_entry_point=vector_entry_point,
        max_episode_steps=NOT_GIVEN,
        additional_wrappers=_OnlyForMake([WrapperSpec("adopt_time_limit", f"{__name__}:adopt_time_limit", {})]),
        # The environments refuse a step before reset themselves, with a ValueError that these wrappers would pre-empt.
        order_enforce=False,
        disable_env_checker=True,
    )


class _OnlyForMake(tuple[WrapperSpec, ...]):
    """Wrappers that `make` applies and `make_vec` does not count. If it counts any, it refuses a native vector."""

    def __len__(self) -> int:
        return 0


def adopt_time_limit(env: gymnasium.Env[Any, Any]) -> gymnasium.Env[Any, Any]:
    """The last step of `gymnasium.make`: give the environment the length of the `TimeLimit` around it.

    `make` passes `max_episode_steps` nowhere else, and a `TimeLimit` cannot lengthen an episode. For −1 there is none.
    If no length was given, it is taken off again, because it hides the environment's attributes.
    """
    view = env.unwrapped
    assert isinstance(view, GymnasiumView) and view.spec and env.spec
    steps, usual = env.spec.max_episode_steps if isinstance(env, TimeLimit) else -1, view.max_cycles
    made = dataclasses.replace(view.spec, kwargs=dict(view.spec.kwargs))
    view._limit(steps, has_own="max_cycles" in made.kwargs)
    if "max_cycles" not in made.kwargs:  # remaking from the spec skips this step, so its arguments get the length
        made.kwargs["max_episode_steps"] = -1 if steps == -1 else view.max_cycles
        if view.max_cycles > usual:  # a looped vector passes only this one on
            made.kwargs["max_cycles"] = view.max_cycles
    view.spec = made
    if not isinstance(env, TimeLimit):
        return env
    return env.env if steps == NOT_GIVEN else TimeLimit(env.env, view.max_cycles)


class GymnasiumView(View):
    """Gymnasium assigns `spec` as soon as it has made an environment, and that is where the two agree on settings."""

    @property
    def spec(self) -> EnvSpec | None:
        """Gymnasium's recipe for this environment as it now is, with its length, and its arguments as plain data."""
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            kwargs = {name: _plain(value, name) for name, value in spec.kwargs.items()}
            if kwargs.get("max_episode_steps", 0) in (None, NOT_GIVEN):  # a vector's, which leaves it to the spec
                del kwargs["max_episode_steps"]
                self._limit(spec.max_episode_steps, has_own=False)
            elif "max_episode_steps" in kwargs and spec.max_episode_steps is None and isinstance(self, gymnasium.Env):
                self.max_cycles = ENDLESS  # it is being remade, and the `TimeLimit` to come may have a new length
            steps = None if self.max_cycles == ENDLESS else self.max_cycles
            spec = dataclasses.replace(spec, kwargs=kwargs, max_episode_steps=steps, additional_wrappers=())
            spec = CurrentSpec(**_fields(spec))
            spec._follow(self._episodes, None)
        vars(self)["spec"] = spec

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.spec = self.spec  # a pickle holds a plain one

    def _adopt_saved_limit(self) -> None:
        """Follow a spec of an earlier release, whose length reaches nothing but the `TimeLimit` around this."""
        if self.spec is None or {"max_cycles", "max_episode_steps"} & self.spec.kwargs.keys():
            return
        for holder in gc.get_referrers(self):  # a wrapper, or the dict of its attributes
            attributes = vars(holder) if isinstance(holder, TimeLimit) else holder
            if isinstance(attributes, dict) and attributes.get("env") is self:
                self._limit(attributes.get("_max_episode_steps"), has_own=False)
        self.spec.kwargs.setdefault("max_cycles", self.max_cycles)

    def _limit(self, max_episode_steps: int | None, *, has_own: bool) -> None:
        """Follow Gymnasium's setting for the length, in which −1 is no limit. `has_own` says if ours was given too."""
        if max_episode_steps in (None, NOT_GIVEN) or (max_episode_steps == -1 and has_own):
            return
        steps = ENDLESS if max_episode_steps == -1 else check_int(max_episode_steps, "max_episode_steps")
        if has_own and self.max_cycles < steps:
            raise ValueError(
                f"max_cycles = {self.max_cycles} would end episodes before max_episode_steps = {steps}; give only one"
            )
        self.max_cycles = steps


class CurrentSpec(EnvSpec):
    """A spec that takes up the settings that are assigned to its environment later.

    So do its deep copies, since each wrapper keeps one for good. A pickle of it is a plain spec.
    """

    _episodes: Episodes | None = None
    _seen: dict[str, Any]  # the environment's settings when this was last read
    _time_limit: int | None  # of a `TimeLimit`, which assigns it to its copy

    def _follow(self, episodes: Episodes, time_limit: int | None) -> None:
        self._episodes, self._seen, self._time_limit = episodes, _settings(episodes), time_limit

    def __getattribute__(self, name: str) -> Any:
        if name in ("kwargs", "max_episode_steps") and self._episodes is not None:
            own, now = vars(self), _settings(self._episodes)
            changed = {key: value for key, value in now.items() if value != self._seen[key]}
            own["kwargs"].update(changed)
            if "max_cycles" in changed:
                own["kwargs"].pop("max_episode_steps", None)
                own["max_episode_steps"] = min(changed["max_cycles"], self._time_limit or ENDLESS)
            self._seen = now
        return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "max_episode_steps":
            self._time_limit = value
            if "max_episode_steps" in vars(self).get("kwargs", ()):
                self.kwargs["max_episode_steps"] = value
        elif name == "kwargs":  # as `make_vec` does to its copy, which is then another environment's
            self._episodes = None
        super().__setattr__(name, value)

    def __deepcopy__(self, memo: dict[int, Any]) -> CurrentSpec:
        twin, episodes = CurrentSpec(**copy.deepcopy(_fields(self), memo)), self._episodes
        if episodes is not None:  # it follows the environment's copy, if that is being made too
            twin._follow(memo.get(id(episodes), episodes), self._time_limit)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return EnvSpec, (self.id,), _fields(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and _fields(self) == _fields(other)


def _fields(spec: EnvSpec) -> dict[str, Any]:
    return {field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init}


def _settings(episodes: Episodes) -> dict[str, Any]:
    """The arguments that can be assigned later."""
    settings = {name: getattr(episodes, name) for name in ("max_cycles", "opponents", "render_mode")}
    return _plain(settings | {"prices": episodes.simulator._prices}, "")  # None stands for each draw's default


def _plain(value: Any, name: str) -> Any:
    """An argument in a form that JSON can hold and that means the same. Other policies than static ones have none."""
    if isinstance(value, StaticPolicy) and name == "opponents":
        return value.admission.tolist() if len(value.admission) > 1 else value.admission[0].tolist()
    if isinstance(value, StaticPolicy) and len(value.admission) == 1 and name.startswith("slice_"):
        return value.admission[0, agent_index(value.admission.shape[1], name)].tolist()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Family):
        return value.to_dict()
    if isinstance(value, Scenario):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, Mapping):
        return {key: _plain(entry, str(key)) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry, "") for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.value if isinstance(value, enum.Enum) else value
