"""The settings of a training run."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from scpf_env import Family, Scenario, sample_scenario
from scpf_env.envs import agent_index
from scpf_env.support import Count, NonNegative, Number, Positive, Settings, describe

DEFAULT_STEPS = 300_000
MARGINAL_DEFAULTS = {"gamma": 0.99, "gae_lambda": 0.98}
SB3_ONLY = ("network", "lagrangian", "prices", "shared_credit", "entropy")
MAX_BUFFER = 2**26  # observation entries in one rollout; with all that is kept beside them, 2 GiB or more
FEWEST_ROLLOUTS = 20  # that the default length leaves in a budget
ROOMY = 2**22  # sectors in one rollout of "marginal", about 1.5 GiB


class TrainingSettings(Settings):
    """The keyword arguments of `train`. A step is one step of one simulated network, however many slices learn.

    Attributes:
        mode: "shared" (all slices learn, with one network), "independent" (with a network each) or "single" (one
            slice learns against fixed opponents). By default "single" if `agent` is given, and otherwise "shared".
        agent: the slice that learns in the mode "single"; by default `slice_0`.
        algorithm: "marginal", which fits each admission's marginal value, or "ppo" or "sac" from Stable-Baselines3.
            Giving `network`, `lagrangian`, `prices`, `shared_credit` or `entropy`, which only they have, implies "ppo".
        network: "sector" (weights shared by all sectors, plus a bias for each) or "mlp".
        lagrangian: whether each slice's price adapts until its BTD target holds.
        prices: (V,), the prices at the start, and throughout without `lagrangian`; by default the environment's.
        seed: of the weights, the exploration and the simulator.
        steps, minutes: the budget; training ends when either is spent. With neither, 300,000 steps.
        games: networks simulated side by side.
        threads: that share the simulation. Results do not depend on it.
        rollout_steps: steps of each game between updates. For "marginal" the default is 96, since short rollouts hide
            a user's later costs, but as few as 32 with a small budget or a very large batch.
        hidden: units in a hidden layer; by default 16, and 64 for "mlp".
        learning_rate: Adam's, until it falls to 0 towards the end.
        gamma, gae_lambda: the discount per step, and the advantages' λ: for "marginal" by default 0.99 and 0.98.
        shared_credit: the weight of other sectors' advantages in a sector's own, for PPO. By default 0.3, and with
            fixed prices 1, which is unbiased.
        entropy: the weight of PPO's entropy bonus at the start; it falls to 0.
        consideration: for "marginal" in the mode "shared", the weight of other slices' gains beside one's own;
            by default 0.3. At 0 slices are selfish.
    """

    mode: Literal["shared", "independent", "single"] = "shared"
    agent: str | None = None
    algorithm: Literal["marginal", "ppo", "sac"] = "marginal"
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
    consideration: Annotated[Number, Field(ge=0, le=1)] | None = None

    @model_validator(mode="after")
    def _agent_only_alone(self) -> Self:
        if self.agent is not None and self.mode != "single":
            raise ValueError(f"agent: in the mode {self.mode!r} all slices learn; leave out either agent or mode")
        return self

    @classmethod
    def for_scenario(cls, scenario: Scenario | Family, given: dict[str, Any]) -> TrainingSettings:
        """Check settings against a scenario, and fill in the defaults that depend on it or on each other."""
        implied: dict[str, Any] = {"mode": "single"} if given.get("agent") is not None else {}
        if any(given.get(name) is not None for name in SB3_ONLY):
            implied["algorithm"] = "ppo"
        try:
            settings = cls.model_validate(implied | given)._for_algorithm(scenario, given)
        except ValidationError as error:
            raise ValueError(describe(error)) from None
        if settings.mode == "single":
            settings = settings.replace(agent="slice_0" if settings.agent is None else settings.agent)
            agent_index(scenario.num_slices, settings.agent)
        if settings.prices is not None and len(settings.prices) != scenario.num_slices:
            raise ValueError(f"prices: give one for each slice ({scenario.num_slices}), not {len(settings.prices)}")
        example = sample_scenario(scenario, 0, training=True) if isinstance(scenario, Family) else scenario
        if all(getattr(example.slices[v], "population", None) for v in settings.slices(scenario)):
            raise ValueError("population: a fixed population has no admission to learn; use arrival_rate")
        if settings.steps is None and settings.minutes is None:
            settings = settings.replace(steps=DEFAULT_STEPS)
        rows = settings.games * settings.rollout_steps * len(settings.slices(scenario))
        if rows * (4 * scenario.num_sectors + scenario.num_slices * example.num_periods) > MAX_BUFFER:
            raise ValueError("games × rollout_steps: one rollout would take more than 2 GiB; lower either")
        return settings.replace(hidden=settings.hidden or (16 if settings.network == "sector" else 64))

    def _for_algorithm(self, scenario: Scenario | Family, given: dict[str, Any]) -> TrainingSettings:
        """Refuse the settings that the algorithm would ignore, and fill in its own defaults."""
        considers = self.algorithm == "marginal" and self.mode == "shared"
        if self.consideration and not considers:
            raise ValueError('consideration: is only for the algorithm "marginal" in the mode "shared"; leave it out')
        if self.algorithm != "marginal":
            if isinstance(scenario, Family):
                raise ValueError(f'algorithm: {self.algorithm!r} learns one scenario; for a family use "marginal"')
            usual = 0.3 if self.lagrangian else 1.0
            return self.replace(shared_credit=usual if self.shared_credit is None else self.shared_credit)
        for name in SB3_ONLY:
            if getattr(self, name) != TrainingSettings.model_fields[name].default:
                raise ValueError(f'{name}: is for the algorithms "ppo" and "sac"; leave it out, or choose one of them')
        consideration = 0.3 * considers if self.consideration is None else self.consideration
        sectors = self.games * scenario.num_slices * scenario.num_sectors
        longest = min(ROOMY // sectors, (self.steps or DEFAULT_STEPS) // (FEWEST_ROLLOUTS * self.games))
        defaults = MARGINAL_DEFAULTS | {"rollout_steps": min(max(longest, 32), 96)}
        return self.replace(consideration=consideration, **{k: v for k, v in defaults.items() if k not in given})

    def slices(self, scenario: Scenario | Family) -> list[int]:
        """The indices of the slices that learn."""
        return [v for v, agent in enumerate(scenario.agents) if self.agent in (None, agent)]

    def progress(self, steps: int, seconds: float) -> float:
        """The part of the budget that is spent, from 0 to 1."""
        return min(1, max(steps / self.steps if self.steps else 0, seconds / 60 / self.minutes if self.minutes else 0))
