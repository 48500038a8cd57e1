"""Opening the policies that earlier releases pickled. Each function returns a state of today's form."""

from __future__ import annotations

from typing import Any, TypeAlias

from scpf_env.envs.admission.hold import Hold
from scpf_env.envs.admission.observers import Observer
from scpf_env.support.arrays import Array

State: TypeAlias = dict[str, Any]


class Assistance:
    """What version 0.2.0 kept for assisted sector agents. Pickles name this class, and `observer_from` reads it."""

    hold: Hold


def observer_from(memory: Hold | Assistance, neighbours: Array | None, assisted: bool) -> Observer:
    """Return an observer that goes on from what version 0.2.0 remembered of an episode."""
    if isinstance(memory, Hold):
        return Observer(neighbours, memory, assisted=assisted)
    observer = Observer(neighbours, memory.hold, assisted=assisted)
    vars(observer).update(vars(memory))  # its running means, under the same names
    return observer


def upgrade_policy(state: State) -> State:
    """Up to version 0.2.0, `HoldTarget` and `TeamPolicy` each remembered an episode in a form of its own."""
    if "_observers" in state:
        return state
    state = {"assisted": False, "_neighbours": None} | state
    if "_size" not in state:
        state["_size"] = state["_layout"].size
    is_team = "team" in state
    holds = state.pop("_holds", {})
    for hold in holds.values():  # each row is now a game with one slice
        for name in ("offset", "_integral", "_recent_load", "_mean_load"):
            setattr(hold, name, getattr(hold, name)[..., None])
    memories = holds | state.pop("_assistance", {})
    observers = {
        key: observer_from(memory, state["_neighbours"], state["assisted"]) for key, memory in memories.items()
    }
    return state | {"_held": state["assisted"] or not is_team, "_observers": observers}
