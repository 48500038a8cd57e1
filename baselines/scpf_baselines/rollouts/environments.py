"""Finding our views inside a caller's environment, which may have any wrappers around them."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
from pettingzoo import AECEnv

from scpf_env.envs import GAMES, Encoding, View, encoding_of


def is_environment(value: object) -> bool:
    """Return whether something can be reset and stepped, as the environments of every library can."""
    return all(callable(getattr(type(value), method, None)) for method in ("reset", "step"))


class Environment:
    """A caller's environment of one game and one scenario.

    Args:
        env: the outermost wrapper.
        game: the game that it must be of.

    Attributes:
        outermost: `env`.
        encodings: one for each of our views inside it.
        scenario: what they simulate.
        slices: the indices of the slices whose agents act.
    """

    def __init__(self, env: Any, game: str) -> None:
        if isinstance(env, AECEnv):
            raise ValueError(
                "env: an environment of PettingZoo's AEC API cannot be scored; give the same game with the Parallel "
                "API, or pass it through pettingzoo.utils.aec_to_parallel"
            )
        self.outermost = env
        self._layers = _layers_of(env)
        views = [layer for layer in self._layers if isinstance(layer, View)]
        self.encodings: list[Encoding] = list(dict.fromkeys(encoding_of(view) for view in views))
        if not self.encodings:
            raise ValueError(
                f"env: this {type(env).__name__} holds none of scpf-env's environments in this process. One that runs "
                "them in other processes cannot be measured: in place of SubprocVecEnv or AsyncVectorEnv, use "
                "DummyVecEnv, SyncVectorEnv or one of our own vectors, and give SuperSuit num_cpus=0"
            )
        self.scenario = self.encodings[0].episodes.simulator.scenario
        self.slices = self.encodings[0].episodes.slices
        for encoding in self.encodings:
            self._check(encoding, game)

    def notes(self) -> list[str]:
        """Return sentences on what in the wrappers may make a score mislead."""
        if any(_is_updating_statistics(layer) for layer in self._layers):
            return [
                "A wrapper went on updating the statistics by which it normalises observations. Freeze it, with "
                "training = False for VecNormalize, or update_running_mean = False for NormalizeObservation."
            ]
        return []

    @contextmanager
    def without_time_limits(self) -> Iterator[None]:
        """Lift the limits of Gymnasium's `TimeLimit` wrappers for a while, since a run is longer than an episode."""
        wrappers = [layer for layer in self._layers if isinstance(layer, gymnasium.wrappers.TimeLimit)]
        limits = [wrapper._max_episode_steps for wrapper in wrappers]
        for wrapper in wrappers:
            _ = wrapper.spec  # it is cached when first read, and must state the usual limit
            wrapper._max_episode_steps = sys.maxsize
        try:
            yield
        finally:
            for wrapper, limit in zip(wrappers, limits, strict=True):
                wrapper._max_episode_steps = limit

    def _check(self, encoding: Encoding, game: str) -> None:
        episodes = encoding.episodes
        if encoding.game != game:
            raise ValueError(f"env is of the {encoding.game} game; score it with {GAMES[encoding.game].scorer}")
        if episodes.simulator.family is not None:
            raise ValueError(
                "env plays a family, and a score is for one scenario; make an environment for each draw that you "
                "want to score, from scpf_env.load_family(name).draw(seed)"
            )
        if episodes.simulator.scenario != self.scenario or episodes.slices != self.slices:
            raise ValueError(
                "env holds environments that differ in their scenario, or in the slices that act; "
                "score each kind in an environment of its own"
            )


def _layers_of(env: Any) -> list[Any]:
    """Return `env`, and every environment that it holds in an attribute or in a list there, down to our views."""
    layers: dict[int, Any] = {}

    def visit(layer: Any) -> None:
        if id(layer) in layers:
            return
        layers[id(layer)] = layer
        if isinstance(layer, View):
            return
        for attribute in getattr(layer, "__dict__", {}).values():
            candidates = attribute if isinstance(attribute, list | tuple) else [attribute]
            for candidate in candidates:
                if is_environment(candidate):
                    visit(candidate)

    visit(env)
    return list(layers.values())


def _is_updating_statistics(layer: Any) -> bool:
    if isinstance(layer, gymnasium.wrappers.NormalizeObservation | gymnasium.wrappers.vector.NormalizeObservation):
        return bool(layer.update_running_mean)
    attributes = getattr(layer, "__dict__", {})  # those of VecNormalize, which this package does not import
    return bool(attributes.get("norm_obs") and attributes.get("training"))
