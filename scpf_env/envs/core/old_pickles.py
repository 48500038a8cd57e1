"""Opening the batches that earlier releases pickled."""

from __future__ import annotations

from typing import Any

from scpf_env.rendering.renderer import Renderer


def upgrade_episodes(state: dict[str, Any]) -> dict[str, Any]:
    """Version 0.1.0 had no opponents in waiting, and drew only the first game."""
    if "_renderers" in state:
        return state
    simulator = state["simulator"]
    first = state.pop("_renderer")
    renderers = []
    if first is not None:
        others = [Renderer(simulator.scenario, state["_last"], env) for env in range(1, simulator.num_envs)]
        renderers = [first, *others]
    return state | {
        "_renderers": renderers,
        "opponents": None,
        "_next_opponents": state["_opponents"],
        "truncated": state["cycle"] >= state["max_cycles"],
    }
