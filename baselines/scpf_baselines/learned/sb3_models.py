"""Models of Stable-Baselines3 and sb3-contrib as policies."""

from __future__ import annotations

import copy
import functools
import inspect
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces

from scpf_baselines.learned.sb3_files import OpenedModel, open_model
from scpf_baselines.learned.sb3_statistics import OWN_FUNCTION, AreRaw, GivenStatistics, Normalizer, find_statistics
from scpf_env import HoldTarget, ObservationLayout, Policy, Scenario, TeamPolicy
from scpf_env.envs import GAMES, SECTOR_LAYOUT, Layout, assisted_space, expand, sector_space, table_space
from scpf_env.support import Array


class UnknownSlicesWarning(UserWarning):
    """A model does not show which slices it last learned as."""


class Predictor(Protocol):
    """A model, or its `policy`."""

    def predict(self, *args: Any, **kwargs: Any) -> Any: ...


def is_sb3(thing: object) -> bool:
    """Return whether this is a model, its `policy`, or the method `predict` of either."""
    kind = type(_owner_of_predict(thing))
    is_from_sb3 = any(base.__module__.startswith("stable_baselines3.") for base in kind.__mro__)
    return is_from_sb3 and hasattr(kind, "predict")


class SB3Model:
    """A model of Stable-Baselines3 or sb3-contrib, which you can pass wherever a policy is expected.

    You can also pass a model or its .zip directly. You need this class only to say where the model's `VecNormalize`
    statistics are.

    The model acts deterministically, and keeps its recurrent state through an episode. The lower and upper bounds of
    its actions stand for admitting no one and everyone. Its spaces show which of our environments it was trained in,
    and it gets the same observations here. A model of sector agents, or one with a `PerSectorPolicy`, can play any
    number of sectors.

    The model plays the slices that it was last trained as, unless you give it to a slice by name, as in `{"slice_1":
    model}`. A saved model does not always show which slices those were. It then plays the latest ones that it has a
    record of, or all slices if it has no record, and you get a warning. Name the slices yourself if the model was
    trained with `observation="sectors"` in Gymnasium environments of several different slices, since only the first of
    them is recorded.

    The wrappers of your training are not applied again, except for `VecNormalize` and a rescaling of the actions. A
    model is refused if its spaces or its last observation reveal another wrapper, but some wrappers leave no such
    trace. **If you trained with wrappers of your own, use `evaluate(env, model)`.**

    A model is also refused if its statistics are missing or older than the model. You get a warning if they may come
    from another step or run. Loading a model with `load(path, env=env)` erases its last observation, which is what
    shows that it was normalized. A SAC or TD3 model without statistics is then played on raw observations, with a
    warning.

    Args:
        model: a model, or the path of its .zip. **Opening a .zip or a .pkl runs the code that is pickled in it.**
        vec_normalize: the `VecNormalize` that the model was trained in, or the path of its .pkl, or False if the model
            was trained on raw observations. By default a model uses its own. For NAME.zip, the default is the file
            NAME_vecnormalize.pkl, or the file that `CheckpointCallback` wrote with it. Files called vecnormalize.pkl or
            vec_normalize.pkl are also found, if they are beside the .zip, in the folder NAME, or in rl_zoo3's folder
            for the environment's id. A file that is found must be from the same step as the model.

    Examples:
        >>> import scpf_agents, scpf_baselines, stable_baselines3
        >>> stable_baselines3.PPO("MlpPolicy", scpf_agents.SectorVecEnv("tiny", 1)).save("untrained.zip")
        >>> model = scpf_baselines.SB3Model("untrained.zip", vec_normalize=False)
        >>> scpf_baselines.evaluate("tiny", model, runs=2, steps=9, nash_conv=False).score.shape
        (2,)
    """

    def __init__(self, model: Predictor | str | os.PathLike[str], vec_normalize: GivenStatistics = None) -> None:
        self._model = _owner_of_predict(model)
        self._vec_normalize = vec_normalize
        self._path: Path | None = None
        if isinstance(model, str | os.PathLike):
            self._path = Path(model).expanduser()
            self.label = str(model)
        elif is_sb3(model):
            self.label = type(self._model).__name__
        else:
            raise ValueError(f"model must be a Stable-Baselines3 model or the path of its .zip, not {model!r:.60}")

    def players(self, scenario: Scenario, *, any_slice: bool = False) -> dict[str, Policy]:
        """Return the model's policy for each slice that it was trained as, or for every slice with `any_slice`."""
        model = self._open_for("admission")
        network = model.network_for(scenario.num_sectors)
        view = _recognize_view(model, network, scenario)
        statistics = self._statistics_for(network, view.are_raw)
        policy = view.as_policy(scenario, network, statistics)
        if any_slice:
            return dict.fromkeys(scenario.agents, policy)
        return {scenario.agents[v]: policy for v in _trained_slices(model, view, scenario)}

    def _open_for(self, game: str) -> OpenedModel:
        """Return the model, or raise a ValueError if it was trained on another game."""
        model = self._opened
        record = model.view_record
        if record is not None and record["game"] != game:
            scorer = GAMES[record["game"]].scorer
            raise model.error(f"was trained on the {record['game']} game, and this is the {game} game; use {scorer}")
        return model

    def _statistics_for(self, network: Any, are_raw: AreRaw) -> Normalizer | None:
        """Return what normalizes observations for `network`, which is the model's own or a resized one."""
        model = self._opened
        statistics = find_statistics(model, self._vec_normalize, are_raw)
        is_resized = network.observation_space.shape != model.network.observation_space.shape
        if is_resized and getattr(statistics, "norm_obs", False):
            raise model.error(
                "was trained in a VecNormalize that keeps statistics for each sector, so it plays only networks of "
                "that size; train with norm_obs=False"
            )
        return statistics

    @functools.cached_property
    def _opened(self) -> OpenedModel:
        if self._path is not None:
            return open_model(self._path, self.label)
        return OpenedModel(self.label, getattr(self._model, "policy", self._model), vars(self._model))


@dataclass(frozen=True)
class _TrainingView:
    """The view of the admission game that a model was trained on.

    Attributes:
        layout: of its observations, before any assistance.
        assisted, hold: as in the environments.
        levels: the number of a sector agent's actions, or None for a whole slice.
    """

    layout: Layout
    assisted: bool
    hold: bool
    levels: int | None

    def are_raw(self, observations: Array) -> bool:
        """The game's observations have a positive share, a clock on the unit circle, and nothing else below 0."""
        if self.assisted:
            observations = expand(observations)
        clock = self.layout["time_of_day"]
        has_clock = np.allclose(np.linalg.norm(observations[..., clock], axis=-1), 1, atol=1e-5)
        has_share = observations[..., self.layout["share"]].all()
        rest = np.delete(observations, clock, axis=-1)
        return bool(has_clock and has_share and (rest >= 0).all())

    def as_policy(self, scenario: Scenario, network: Any, statistics: Normalizer | None) -> Policy:
        """Return a policy that lets the network see and act as it did in this view."""
        lowest_action = 0
        if self.assisted:
            lowest_action = -1
        playing = PlayingNetwork(network, statistics, lowest_action)
        if not isinstance(self.layout, ObservationLayout):  # it sees a row for each sector
            return TeamPolicy(scenario, playing, self.levels, assisted=self.assisted, hold=self.hold)
        if self.assisted:
            return HoldTarget(scenario, playing, assisted=True)
        return playing


class PlayingNetwork:
    """A network's deterministic actions: levels as they are, and numbers rescaled to run from `lowest` to 1."""

    _lowest = 0

    def __init__(self, network: Any, statistics: Normalizer | None, lowest: int) -> None:
        self._network = network
        self._statistics = statistics
        self._lowest = lowest
        self._state: tuple[Array, ...] | None = None  # of a recurrent network

    def reset(self, seeds: Array) -> None:
        self._state = None

    def __call__(self, observations: Array, /) -> Array:
        observations = np.asarray(observations)
        shape = self._network.observation_space.shape
        leading = observations.shape[: -len(shape)]
        rows = observations.reshape(-1, *observations.shape[-len(shape) :])
        if self._statistics is not None:
            rows = self._statistics.normalize_obs(rows)
        actions, self._state = self._network.predict(rows, state=self._state, deterministic=True)

        space = self._network.action_space
        actions = actions.reshape(*leading, *space.shape)
        if isinstance(space, spaces.Discrete):
            return actions
        return self._lowest + (1 - self._lowest) * (actions - space.low) / (space.high - space.low)

    def __deepcopy__(self, memo: dict[int, Any]) -> PlayingNetwork:
        """Copies share the network. Each has a state of its own, since a call replaces it."""
        return copy.copy(self)


_Playing = PlayingNetwork  # its name in the pickles of version 0.2.0


def _owner_of_predict(thing: Any) -> Any:
    if inspect.ismethod(thing) and thing.__name__ == "predict":
        return thing.__self__
    return thing


def _recognize_view(model: OpenedModel, network: Any, scenario: Scenario) -> _TrainingView:
    """Return the view whose spaces are the network's, or raise a ValueError if there is none."""
    observations = network.observation_space
    actions = network.action_space
    sectors = scenario.num_sectors

    # The kind of its spaces tells the kind of agent.
    layout: Layout = SECTOR_LAYOUT
    levels = None
    if isinstance(actions, spaces.Discrete):
        levels = int(actions.n)
        plain = sector_space()
        assisted = sector_space(assisted=True)
    elif len(observations.shape or ()) == 2:
        plain = table_space(sector_space(), sectors)
        assisted = table_space(sector_space(assisted=True), sectors)
    else:
        flat = ObservationLayout(scenario)
        layout = flat
        plain = flat.space()
        assisted = assisted_space(plain)

    # Their size tells whether it was assisted, and their bounds whether a wrapper changed them.
    matching = [space for space in (plain, assisted) if space.shape == observations.shape]
    if not matching:
        raise model.error(
            f"takes observations of shape {observations.shape}, and for its actions they have {plain.shape} here, or "
            f"{assisted.shape} with assisted=True; use the scenario that it was trained on, or {OWN_FUNCTION}"
        )
    expected = matching[0]
    if not (np.array_equal(observations.low, expected.low) and np.array_equal(observations.high, expected.high)):
        raise model.error(f"was trained on observations with other bounds than the game's; {OWN_FUNCTION}")

    has_numbers = isinstance(actions, spaces.Box) and actions.shape == (sectors,) and actions.is_bounded()
    has_levels = isinstance(actions, spaces.Discrete) and actions.start == 0
    if not has_numbers and not has_levels:
        raise model.error(f"has actions {actions}, not a bounded number for each sector; {OWN_FUNCTION}")

    # Only its record tells whether the hold was switched off.
    record = model.view_record or {}
    return _TrainingView(layout, assisted=expected is assisted, hold=record.get("hold", True), levels=levels)


def _trained_slices(model: OpenedModel, view: _TrainingView, scenario: Scenario) -> Sequence[int]:
    """Return the indices of the scenario's slices that the model was trained as."""
    # Flat observations say whose they are.
    if isinstance(view.layout, ObservationLayout):
        for observations in (model.last_observations, model.last_original_observations):
            if observations is not None and view.are_raw(observations):
                return np.unique(view.layout.slice_index(observations)).tolist()
    return recorded_slices(model, scenario.num_slices)


def recorded_slices(model: OpenedModel, num_slices: int) -> Sequence[int]:
    """Return the indices, below `num_slices`, of the slices that the model's record says it was trained as."""
    everyone = range(num_slices)
    record = model.view_record
    if record is None:
        _warn_of_unknown_slices(model, "does not record which slices it was trained as, so it plays them all")
        return everyone

    present = list(everyone)
    if record["slices"] is not None:
        present = [v for v in sorted(record["slices"]) if v in everyone]
    if not present:
        raise model.error(
            f"was trained as slice_{record['slices'][0]}, which this scenario lacks; "
            'give it to a slice by name, as in {"slice_0": model}'
        )
    if model.current_view_record is None:
        names = ", ".join(f"slice_{v}" for v in present)
        _warn_of_unknown_slices(
            model, f"plays {names}, but does not record whether it has since learned as other slices"
        )
    return present


def _warn_of_unknown_slices(model: OpenedModel, problem: str) -> None:
    warnings.warn(
        f'{model.label} {problem}; give it to slices by name, as in {{"slice_0": model}}, or {OWN_FUNCTION}',
        UnknownSlicesWarning,
        stacklevel=3,
    )
