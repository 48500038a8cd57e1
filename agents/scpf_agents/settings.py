"""The settings of a training run."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from scpf_env import Scenario
from scpf_env.envs import agent_index
from scpf_env.support import Count, NonNegative, Number, Positive, Settings, describe

DEFAULT_STEPS = 300_000
MAX_BUFFER = 2**26  # observation entries in one rollout; with all that is kept beside them, about 2 GiB


class TrainingSettings(Settings):
    """The keyword arguments of `train`. A step is one step of one simulated network, however many slices learn.

    Attributes:
        mode: "shared" (all slices learn, with one network), "independent" (with a network each) or "single" (one
            slice learns against fixed opponents). By default "single" if `agent` is given, and otherwise "shared".
        agent: the slice that learns in the mode "single"; by default `slice_0`.
        algorithm: "ppo" or "sac".
        network: "sector" (weights shared by all sectors, plus a bias for each) or "mlp".
        lagrangian: whether each slice's price adapts until its BTD target holds.
        prices: (V,), the prices at the start, and throughout without `lagrangian`; by default the environment's.
        seed: of the weights, the exploration and the simulator.
        steps, minutes: the budget; training ends when either is spent. With neither, 300,000 steps.
        games: networks simulated side by side.
        threads: that share the simulation. Results do not depend on it.
        rollout_steps: steps of each game between updates.
        hidden: units in a hidden layer; by default 16 for "sector" and 64 for "mlp".
        learning_rate: Adam's, until it falls to 0 over the second half of learning.
        gamma, gae_lambda: the discount per step, and PPO's λ.
        shared_credit: the weight of other sectors' advantages in a sector's own, for PPO. By default 0.3, and with
            fixed prices 1, which is unbiased.
        entropy: the weight of PPO's entropy bonus at the start; it falls to 0.
    """

    mode: Literal["shared", "independent", "single"] = "shared"
    agent: str | None = None
    algorithm: Literal["ppo", "sac"] = "ppo"
    network: Literal["sector", "mlp"] = "sector"
    lagrangian: Annotated[bool, Field(strict=True)] = True
    prices: tuple[NonNegative, ...] | None = None
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    steps: Annotated[Count, Field(le=10**12)] | None = None
    minutes: Positive | None = None
    games: Annotated[Count, Field(le=2**16)] = 64
    threads: Annotated[Count, Field(le=1024)] = 1
    rollout_steps: Annotated[Count, Field(ge=8)] = 32
    hidden: Annotated[Count, Field(le=1024)] | None = None
    learning_rate: Annotated[Positive, Field(le=1)] = 0.005
    gamma: Annotated[Number, Field(ge=0, lt=1)] = 0.98
    gae_lambda: Annotated[Number, Field(ge=0, le=1)] = 0.5
    shared_credit: Annotated[Number, Field(ge=0, le=1)] | None = None
    entropy: Annotated[Number, Field(ge=0, le=10)] = 0.005

    @model_validator(mode="after")
    def _agent_only_alone(self) -> Self:
        if self.agent is not None and self.mode != "single":
            raise ValueError(f"agent: in the mode {self.mode!r} all slices learn; leave out either agent or mode")
        return self

    @classmethod
    def for_scenario(cls, scenario: Scenario, given: dict[str, Any]) -> TrainingSettings:
        """Check settings against a scenario, and fill in the defaults that depend on it or on each other."""
        try:
            settings = cls.model_validate({"mode": "single"} | given if given.get("agent") is not None else given)
        except ValidationError as error:
            raise ValueError(describe(error)) from None
        if settings.mode == "single":
            settings = settings.replace(agent="slice_0" if settings.agent is None else settings.agent)
            agent_index(scenario.num_slices, settings.agent)
        if settings.prices is not None and len(settings.prices) != scenario.num_slices:
            raise ValueError(f"prices: give one for each slice ({scenario.num_slices}), not {len(settings.prices)}")
        if all(getattr(scenario.slices[v], "population", None) for v in settings.slices(scenario)):
            raise ValueError("population: a fixed population has no admission to learn; use arrival_rate")
        if settings.steps is None and settings.minutes is None:
            settings = settings.replace(steps=DEFAULT_STEPS)
        rows = settings.games * settings.rollout_steps * len(settings.slices(scenario))
        if rows * (4 * scenario.num_sectors + scenario.num_slices * scenario.num_periods) > MAX_BUFFER:
            raise ValueError("games × rollout_steps: one rollout would take more than 2 GiB; lower either")
        if settings.shared_credit is None:
            settings = settings.replace(shared_credit=0.3 if settings.lagrangian else 1.0)
        return settings.replace(hidden=settings.hidden or (16 if settings.network == "sector" else 64))

    def slices(self, scenario: Scenario) -> list[int]:
        """The indices of the slices that learn."""
        return [v for v, agent in enumerate(scenario.agents) if self.agent in (None, agent)]

    def progress(self, steps: int, seconds: float) -> float:
        """The part of the budget that is spent, from 0 to 1."""
        return min(1, max(steps / self.steps if self.steps else 0, seconds / 60 / self.minutes if self.minutes else 0))
