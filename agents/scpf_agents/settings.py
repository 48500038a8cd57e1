"""The settings of a training run."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from scpf_baselines.learned import CONSTANTS
from scpf_env import Family, Scenario, sample_scenario
from scpf_env.envs import agent_index
from scpf_env.support import Count, NonNegative, Number, Positive, Settings, describe

DEFAULT_STEPS = 300_000
FAMILY_HIDDEN = 48  # units of "marginal": a policy for any network must also learn to guess where users go
SB3_ONLY = ("network", "lagrangian", "prices", "shared_credit", "entropy")  # the settings that "marginal" does not have
MAX_BYTES = 2**31  # of the arrays of one rollout


class TrainingSettings(Settings):
    """The keyword arguments of `train`. Make an instance to see the values that `train` would use.

    A step is one step of one simulated game, however many slices learn in it. A rollout is `rollout_steps` steps of
    each of the `games`. The neural networks are updated after every rollout.

    Attributes:
        mode: who learns. With "shared", all slices learn and share one neural network. With "independent", each has its
            own. With "single", one slice learns against fixed opponents. The default is "single" if `agent` is given,
            and otherwise "shared".
        agent: the slice that learns in the mode "single". The default is `slice_0`.
        algorithm: "marginal" is our own algorithm, which learns what a new user will cost. "ppo" and "sac" come from
            Stable-Baselines3. Only those two take `network`, `lagrangian`, `prices`, `shared_credit` and `entropy`, so
            giving one of these settings makes "ppo" the default. So does a learning slice with `max_outage`, because
            the cost that "marginal" learns is a BTD.
        network: "sector" is the architecture of `PerSectorPolicy`, which plays any number of sectors. "mlp" is a fully
            connected network.
        lagrangian: whether each slice's price adapts to its target during training, and the trained policy is held at
            that target.
        prices: the weight of the cost in each slice's reward, of shape (V,). With `lagrangian` these are only the
            starting values. The defaults are the environment's.
        seed: seeds the initial weights, the exploration and the simulator.
        steps, minutes: the budget. Training ends when either is spent. If you give neither, it takes 300,000 steps.
        games: the number of copies of the scenario that are simulated side by side. The default is 64, but 8 for "ppo"
            with "sector".
        threads: the number of threads that share the simulation. Results do not depend on it.
        rollout_steps: the number of steps that each game plays between updates.
        hidden: the number of units in a hidden layer. The default is 16 for "marginal" (48 on a family), 32 for
            "sector" and 64 for "mlp".
        learning_rate: Adam's learning rate at the start, from which it falls to 0. The default is 0.005, but 0.003 for
            "ppo" with "sector".
        gamma, gae_lambda: the discount per step, and the λ of the returns, which SAC does not use. The defaults are
            0.99 and 0.98 for "marginal", 0.9 and 0.4 for "sector", and 0.98 and 0.5 for "mlp".
        shared_credit: for "ppo" with "mlp", the weight with which the other sectors' advantages are added to a sector's
            own. The default is 0.3. With fixed prices it is 1, which is unbiased. Any other run warns if you give it.
        entropy: the weight of PPO's entropy bonus at the start, from which it falls to 0. The default is 0, but 0.005
            for "mlp".
        consideration: for "marginal" in the mode "shared", the weight that a slice gives to what its users cost the
            other slices. The default is 0.3. At 0, slices are purely selfish.

    Examples:
        >>> import scpf_agents
        >>> scpf_agents.TrainingSettings().gae_lambda, scpf_agents.TrainingSettings(algorithm="ppo").gae_lambda
        (0.98, 0.4)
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
    def _complete(self) -> Self:
        """Fill in the defaults that depend on other settings, and refuse what the algorithm would ignore."""
        given = self.model_fields_set
        values = vars(self)  # the model is frozen, and what is written here must not count as given

        # Some settings imply others.
        if self.agent is not None and "mode" not in given:
            values["mode"] = "single"
        has_sb3_setting = any(name in given and values[name] is not None for name in SB3_ONLY)
        if has_sb3_setting and "algorithm" not in given:
            values["algorithm"] = "ppo"
        self._refuse_contradictions()

        for name, default in self._dependent_defaults().items():
            if name not in given or values[name] is None:
                values[name] = default
        return self

    def _refuse_contradictions(self) -> None:
        if self.agent is not None and self.mode != "single":
            raise ValueError(f"agent: in the mode {self.mode!r} all slices learn; leave out either agent or mode")
        if self.consideration and (self.algorithm != "marginal" or self.mode != "shared"):
            raise ValueError('consideration: is only for the algorithm "marginal" in the mode "shared"; leave it out')
        if self.algorithm == "marginal":
            for name in SB3_ONLY:
                if getattr(self, name) != TrainingSettings.model_fields[name].default:
                    raise ValueError(f'{name}: is for the algorithms "ppo" and "sac"; leave it out, or choose one')

    def _dependent_defaults(self) -> dict[str, Any]:
        """Return the defaults that take the place of the fields' own, for this learner, mode and budget."""
        defaults: dict[str, Any]
        if self.algorithm == "marginal":
            defaults = {"hidden": 16, "gamma": 0.99, "gae_lambda": 0.98, "consideration": 0.0}
            if self.mode == "shared":
                defaults["consideration"] = 0.3
        elif self.network == "sector":
            defaults = {"hidden": 32, "gamma": 0.9}
            if self.algorithm == "ppo":
                defaults |= {"games": 8, "learning_rate": 0.003, "gae_lambda": 0.4, "entropy": 0.0}
        else:
            defaults = {"hidden": 64, "shared_credit": 0.3}
            if not self.lagrangian:  # no price then rises to make up for a biased advantage
                defaults["shared_credit"] = 1.0

        if self.mode == "single":
            defaults["agent"] = "slice_0"
        if self.minutes is None:
            defaults["steps"] = DEFAULT_STEPS
        return defaults

    def replace(self, **changes: Any) -> Self:
        """Return a validated copy with some fields changed. Fields that you never set get their defaults anew."""
        try:
            return self.model_validate(self.model_dump(exclude_unset=True) | changes)
        except ValidationError as error:
            raise ValueError(describe(error)) from None

    @classmethod
    def for_scenario(cls, scenario: Scenario | Family, given: dict[str, Any]) -> TrainingSettings:
        """Return the settings `given`, after checking them against a scenario or a family."""
        settings = cls().replace(**given)

        # One draw stands for a family in the checks of its slices.
        if isinstance(scenario, Family):
            example = sample_scenario(scenario, 0, training=True)
        else:
            example = scenario

        capped = [v for v in settings.slices(scenario) if example.slices[v].max_outage is not None]
        if capped and settings.algorithm == "marginal":
            if "algorithm" in given or given.get("consideration"):
                raise ValueError(
                    f'slices[{capped[0]}].max_outage: the algorithm "marginal" learns what a user adds to a BTD, and '
                    'this slice has an outage target; train it from the start with "ppo" or "sac"'
                )
            settings = settings.replace(algorithm="ppo")

        if isinstance(scenario, Family):
            if settings.algorithm == "sac":
                raise ValueError('algorithm: "sac" learns one scenario; for a family use "marginal" or "ppo"')
            if settings.network == "mlp":
                raise ValueError('network: "mlp" learns one scenario; for a family use "sector"')
            if settings.algorithm == "marginal":
                settings = settings.replace(hidden=given.get("hidden") or FAMILY_HIDDEN)

        if settings.agent is not None:
            agent_index(scenario.num_slices, settings.agent)  # refuses an unknown name
        if settings.prices is not None and len(settings.prices) != scenario.num_slices:
            raise ValueError(f"prices: give one for each slice ({scenario.num_slices}), not {len(settings.prices)}")

        if all(getattr(example.slices[v], "population", None) for v in settings.slices(scenario)):
            raise ValueError("population: a fixed population has no admission to learn; use arrival_rate")
        if settings._rollout_bytes(example, is_family=isinstance(scenario, Family)) > MAX_BYTES:
            raise ValueError("games × rollout_steps: one rollout would take more than 2 GiB; lower either")
        return settings

    def _rollout_bytes(self, scenario: Scenario, *, is_family: bool) -> int:
        """Return a rough size of a rollout's arrays. Each factor is the bytes that are kept for one entry."""
        rows = self.games * len(self.slices(scenario))
        sectors = scenario.num_sectors
        if self.algorithm != "marginal":
            flat_observation = 4 * sectors + scenario.num_slices * scenario.num_periods
            return 32 * rows * self.rollout_steps * flat_observation

        # "marginal" counts routes between sectors for each period of a scenario, or for each game of a family.
        route_tables = scenario.num_slices * scenario.num_periods
        if is_family:
            route_tables = scenario.num_slices * self.games
        routes = 48 * route_tables * sectors**2
        examples = 400 * min(CONSTANTS.examples, rows * sectors * self.rollout_steps)
        decisions = rows * (sectors + 1) * (28 * self.rollout_steps + 1000 + 8 * (self.hidden or 0))
        return routes + examples + decisions

    def slices(self, scenario: Scenario | Family) -> list[int]:
        """Return the indices of the slices that learn."""
        return [v for v, agent in enumerate(scenario.agents) if self.agent in (None, agent)]

    def progress(self, steps: int, seconds: float) -> float:
        """Return the fraction of the budget that is spent, from 0 to 1."""
        spent = 0.0
        if self.steps is not None:
            spent = steps / self.steps
        if self.minutes is not None:
            spent = max(spent, seconds / 60 / self.minutes)
        return min(1, spent)
