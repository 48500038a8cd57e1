"""What `gymnasium.make` and `make_vec` need from an environment: its length, and a spec that can be saved.

An episode's length has two names. Ours is `max_cycles`. Gymnasium's is `max_episode_steps`, in which −1 is no limit.
A user may give either, and this module makes the other follow. `spec_workarounds.py` has the parts of that for which
Gymnasium offers no plain way.
"""

from __future__ import annotations

import dataclasses
import sys
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec, WrapperSpec
from gymnasium.wrappers import TimeLimit

from scpf_env.envs.adapters.spec_arguments import as_plain_data
from scpf_env.envs.adapters.spec_workarounds import CurrentSpec, WrappersOnlyForMake, time_limits_around
from scpf_env.envs.core.view import View
from scpf_env.support.arrays import check_int

NO_LIMIT = -1  # as `max_episode_steps`
ENDLESS = sys.maxsize  # the same as `max_cycles`
NOT_GIVEN = ENDLESS - 1  # the registered `max_episode_steps`, which any number that the user gives replaces


def register(name: str, entry_point: str, vector_entry_point: str) -> None:
    """Register an id whose episodes follow `max_cycles` or `max_episode_steps`, whichever is given."""
    last_step_of_make = WrapperSpec("adopt_time_limit", f"{__name__}:adopt_time_limit", kwargs={})
    gymnasium.register(
        name,
        entry_point=entry_point,
        vector_entry_point=vector_entry_point,
        max_episode_steps=NOT_GIVEN,
        additional_wrappers=WrappersOnlyForMake([last_step_of_make]),
        # The environments refuse a step before reset themselves, with a ValueError that these wrappers would pre-empt.
        order_enforce=False,
        disable_env_checker=True,
    )


def adopt_time_limit(env: gymnasium.Env[Any, Any]) -> gymnasium.Env[Any, Any]:
    """Give the environment the length of the `TimeLimit` around it, and return what `gymnasium.make` should.

    `make` passes `max_episode_steps` nowhere else, and a `TimeLimit` cannot lengthen an episode.
    """
    view = env.unwrapped
    assert isinstance(view, GymnasiumView) and view.spec and env.spec
    if isinstance(env, TimeLimit):
        requested = env.spec.max_episode_steps
    else:
        requested = NO_LIMIT

    # Set the length.
    spec = dataclasses.replace(view.spec, kwargs=dict(view.spec.kwargs))
    max_cycles_given = "max_cycles" in spec.kwargs
    default_length = view.max_cycles
    view._set_length(requested, max_cycles_given=max_cycles_given)

    # Making the environment again from its spec skips this function, so put the length among the arguments.
    if not max_cycles_given:
        spec.kwargs["max_episode_steps"] = NO_LIMIT if requested == NO_LIMIT else view.max_cycles
        if view.max_cycles > default_length:  # a looped vector passes only this one on
            spec.kwargs["max_cycles"] = view.max_cycles
    view.spec = spec

    # A `TimeLimit` hides the environment's attributes, so keep one only if the user asked for it.
    if not isinstance(env, TimeLimit):
        return env
    if requested == NOT_GIVEN:
        return env.env
    return TimeLimit(env.env, view.max_cycles)


class GymnasiumView(View):
    """Gymnasium assigns `spec` as soon as it has made an environment, and that is where the two agree on settings."""

    @property
    def spec(self) -> EnvSpec | None:
        """The `EnvSpec` from which Gymnasium can remake this environment, with its current length and arguments."""
        return vars(self).get("spec")  # pickles have it under this name

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is None:
            vars(self)["spec"] = None
            return
        kwargs = {name: as_plain_data(value, name) for name, value in spec.kwargs.items()}

        # Take the length from the spec.
        if "max_episode_steps" in kwargs:
            if kwargs["max_episode_steps"] in (None, NOT_GIVEN):  # a vector's, which leaves it to the spec's own field
                del kwargs["max_episode_steps"]
                self._set_length(spec.max_episode_steps, max_cycles_given=False)
            elif spec.max_episode_steps is None and isinstance(self, gymnasium.Env):
                self.max_cycles = ENDLESS  # it is being made again, and the `TimeLimit` to come may have a new length

        # Keep a spec that states that length, and follows later changes.
        length = None if self.max_cycles == ENDLESS else self.max_cycles
        spec = dataclasses.replace(spec, kwargs=kwargs, max_episode_steps=length, additional_wrappers=())
        vars(self)["spec"] = CurrentSpec.following(self._episodes, spec)

    def _set_length(self, max_episode_steps: int | None, *, max_cycles_given: bool) -> None:
        """Set `max_cycles` by Gymnasium's name for it, unless that was not given or contradicts the user's own."""
        if max_episode_steps in (None, NOT_GIVEN):
            return
        if max_episode_steps == NO_LIMIT:
            if not max_cycles_given:
                self.max_cycles = ENDLESS
            return
        steps = check_int(max_episode_steps, "max_episode_steps")
        if max_cycles_given and self.max_cycles < steps:
            raise ValueError(
                f"max_cycles = {self.max_cycles} would end episodes before max_episode_steps = {steps}; give only one"
            )
        self.max_cycles = steps

    def _adopt_saved_limit(self) -> None:
        """Take the length of a spec that an earlier release saved. Only such a spec has none among its arguments."""
        if self.spec is None or "max_cycles" in self.spec.kwargs or "max_episode_steps" in self.spec.kwargs:
            return
        for max_episode_steps in time_limits_around(self):
            self._set_length(max_episode_steps, max_cycles_given=False)
        self.spec.kwargs.setdefault("max_cycles", self.max_cycles)  # so that this happens only once

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.spec = self.spec  # a pickle has a plain spec, which must follow this environment again
