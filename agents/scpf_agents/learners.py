"""What the training loop asks of a learner, and which learner a run gets."""

from __future__ import annotations

from typing import Protocol

from scpf_agents.means import Means
from scpf_agents.settings import TrainingSettings
from scpf_baselines.learned import MarginalPolicy
from scpf_env import Family, Scenario
from scpf_env.envs import Opponents
from scpf_env.support import Array, FloatArray

LAST_OLD_FORMAT = 3  # up to this one, PPO and SAC had another network "sector"


class Learner(Protocol):
    """An algorithm with its networks and its games.

    Attributes:
        exploring: whether the latest rollout explored and was learned from.
    """

    exploring: bool

    @property
    def current_prices(self) -> FloatArray:
        """The price of each learning slice."""

    @property
    def diagnostics(self) -> dict[str, float]:
        """More figures for TensorBoard."""

    def advance(self, progress: float) -> Means:
        """Play one rollout, learn from it, and return its means. `progress` is the part of the budget already spent."""

    def policy_bytes(self) -> bytes:
        """Return the content of the policy file, if training ended now."""

    def state(self) -> dict[str, Array]:
        """Return all that a resumed run needs."""

    def restore(self, saved: dict[str, Array]) -> None:
        """Go on from what `state` returned."""


def make_learner(
    scenario: Scenario | Family,
    settings: TrainingSettings,
    opponents: Opponents,
    steps: int,
    first_policy: MarginalPolicy | None,
    format_version: int,
) -> Learner:
    """Return the learner of a run that began in `format_version`, and has spent `steps`.

    Learners are imported only here, since torch takes seconds to import and all input is checked before that.
    """
    if settings.algorithm == "marginal":
        from scpf_agents.marginal.learner import MarginalLearner

        return MarginalLearner(scenario, settings, opponents, steps, first_policy)

    if format_version > LAST_OLD_FORMAT and settings.network == "sector":
        from scpf_agents.sb3.sector.learner import PerSectorLearner

        return PerSectorLearner(scenario, settings, opponents, steps)

    assert isinstance(scenario, Scenario)  # the rest never trained on a family
    if format_version > LAST_OLD_FORMAT:
        from scpf_agents.sb3.mlp.learner import MlpLearner

        return MlpLearner(scenario, settings, opponents, steps)

    from scpf_agents.sb3.old_runs import OldRunLearner

    return OldRunLearner(scenario, settings, opponents, steps)
