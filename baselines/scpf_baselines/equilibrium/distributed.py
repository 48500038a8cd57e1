"""Algorithms 1 and 2: slices answer a coordinator, which steps toward their answers and adjusts their penalties.

The steps are the paper's. `AlgorithmParameters` lists the choices that it leaves open.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from scpf_baselines.equilibrium.high_load import (
    ALMOST_EVERYONE,
    HighLoadProblem,
    Strategy,
    admission_of,
    find_root,
    strategy_change,
)
from scpf_env import LoadModel
from scpf_env.support import FloatArray, check_int

SHORTEST_STEP = 1e-2  # at which the line search gives up
LARGEST_X = 300.0  # keeps e^x, and penalties of its size, finite


@dataclass(frozen=True)
class AlgorithmParameters:
    """The parameters of the paper's Algorithm 2, which `solve_equilibrium` runs for the method "distributed".

    In each round of that algorithm, every slice answers the others' current loads, and pays a penalty λ for exceeding
    its target. A coordinator then moves the current point towards the answers, by a step that a line search finds (Eq.
    26). The first four parameters default to the values in Section VI-B. The paper gives no others, and leaves these
    choices open:

    - **The start.** Everyone is admitted, and the penalty starts at 100. With a penalty near 1, Eq. 26 allows only
      short steps.
    - **When to stop.** We stop when no answer differs from the current point by more than `tolerance`, and no slice
      pays a penalty.
    - **If the line search fails.** The function Ω that it lowers has kinks, so it can happen that no step down to 0.01
      passes Eq. 26. The coordinator then takes the step 2/(V + 1), which cancels the overshoot of V equal slices that
      all answer at once. In the equilibrium's `history`, that round has `descended=False`.
    - **If a slice would rather pay its penalty, and Eq. 27 does not raise it.** That can happen with a tight target. We
      then double the penalty.

    Attributes:
        eta: the constant η in the rule that raises the penalties (Eq. 27), between 0 and 1.
        beta: the factor β by which the line search shortens a step, between 0 and 1.
        sigma: the constant σ that sets how much a step must lower Ω (Eq. 26), between 0 and 1.
        epsilon: the weight ε that keeps a slice's load near its current value (Eq. 25).
        first_penalty: the penalty λ(0) with which every slice starts.
        tolerance: the algorithm stops once no answer differs from the current point by this fraction, either in its
            total load or in how that load is spread over the sectors.
        max_rounds: the number of rounds after which the algorithm gives up with an error.

    Examples:
        >>> from scpf_baselines import solve_equilibrium, theory
        >>> parameters = theory.AlgorithmParameters(eta=0.25)
        >>> result = solve_equilibrium("tiny", "distributed", parameters=parameters)
        >>> result.carried_load.round(1).tolist()
        [18.0, 22.0]
    """

    eta: float = 0.5
    beta: float = 0.5
    sigma: float = 0.1
    epsilon: float = 0.01
    first_penalty: float = 100.0
    tolerance: float = 1e-5
    max_rounds: int = 2000

    def __post_init__(self) -> None:
        check_int(self.max_rounds, "max_rounds")
        limits = dict.fromkeys(("eta", "beta", "sigma", "tolerance"), 1.0) | {"epsilon": 1e12, "first_penalty": 1e12}
        for name, limit in limits.items():
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 < float(value) < limit:
                raise ValueError(f"{name} must be above 0 and below {limit:g}, not {value!r}")


@dataclass(frozen=True, eq=False)
class Round:
    """Where one round of Algorithm 2 ended.

    Attributes:
        carried_load: 1/x, (V,).
        penalties: λ, (V,), for the next round.
        step: t.
        omega: Ω at the new point, which is 0 at an equilibrium.
        descended: whether the step passed Eq. 26; if not, it is the fallback of 2/(V + 1).
        queries: how many times each slice had to answer, since the line search needs Ω at every point that it tries.
    """

    carried_load: FloatArray
    penalties: FloatArray
    step: float
    omega: float
    descended: bool
    queries: int


class SliceAgent(HighLoadProblem):
    """Algorithm 1. Only the slice itself knows its arrivals and mobility."""

    def objective(self, strategy: Strategy, rivals: FloatArray, penalty: float) -> float:
        """θ, less the constant 1."""
        return math.expm1(strategy.reciprocal_load) + penalty * max(self.excess(strategy, rivals), 0)

    def answer(self, current: Strategy, rivals: FloatArray, penalty: float, epsilon: float) -> Strategy:
        """L of Eq. 25. With the flattest ρ̃ at each x, the objective is convex in x, with a kink at the root of h."""
        if not self.plays:
            return current

        # x is 1 / load. Above `kink` the slice meets its target, and `least` is the x of admitting everyone.
        feasible = self.respond(rivals)
        kink = feasible.reciprocal_load
        least = self.everyone.reciprocal_load * ALMOST_EVERYONE**2
        if kink > LARGEST_X:
            raise ValueError(
                f"method 'distributed' minimises exp(1/load), and slice_{self.index} carries only {1 / kink:.2g} "
                "users; use method 'exact'"
            )

        def slope_if_met(x: float) -> float:
            return math.exp(min(x, LARGEST_X)) + epsilon * (x - current.reciprocal_load)

        def slope_if_broken(x: float) -> float:
            return slope_if_met(x) + penalty * (self.flattest(x, rivals)[1] - self.budget)

        # The minimum is within the target, or at the kink, or at admitting everyone, or between those last two.
        if slope_if_met(kink) < 0:
            return self.flattest(find_root(slope_if_met, kink, current.reciprocal_load), rivals)[0]
        if kink <= least or slope_if_broken(kink) <= 0:
            return feasible
        if slope_if_broken(least) >= 0:
            return self.everyone
        return self.flattest(find_root(slope_if_broken, least, kink), rivals)[0]

    def excess_gradient(self, strategy: Strategy, rivals: FloatArray) -> float:
        """‖∇h‖ in the slice's own y."""
        return math.hypot(np.linalg.norm(2 * self.own_weight * strategy.relative_load + rivals), self.budget)


class Coordinator:
    """Algorithm 2. It starts with everyone admitted."""

    def __init__(self, agents: Sequence[SliceAgent], shares: FloatArray, parameters: AlgorithmParameters) -> None:
        self.agents = agents
        self.shares = shares
        self.parameters = parameters
        self.profile = [agent.everyone for agent in agents]
        self.penalties = np.full(len(agents), float(parameters.first_penalty))
        self.answers, self.omega = self.ask(self.profile)

    def ask(self, profile: Sequence[Strategy]) -> tuple[list[Strategy], float]:
        """Steps 2 and 3: every slice's answer to a profile, and Ω."""
        answers = []
        omega = 0.0
        epsilon = self.parameters.epsilon
        for agent, own, penalty in zip(self.agents, profile, self.penalties.tolist(), strict=True):
            rivals = agent.rivals(profile, self.shares)
            answer = agent.answer(own, rivals, penalty, epsilon)
            answers.append(answer)
            if agent.plays:
                omega += agent.objective(own, rivals, penalty) - agent.objective(answer, rivals, penalty)
                omega -= epsilon / 2 * (own.reciprocal_load - answer.reciprocal_load) ** 2
        return answers, omega

    def is_done(self) -> bool:
        """Nobody wants to move, and no answer pays a penalty."""
        is_still = max(map(strategy_change, self.profile, self.answers)) <= self.parameters.tolerance
        return is_still and not any(map(self._pays, self.agents))

    def play_round(self) -> Round:
        raised = self._raised_penalties()
        step, descended, queries = self._line_search()
        if (raised != self.penalties).any():
            self.penalties = raised
            queries = queries + 1
            self.answers, self.omega = self.ask(self.profile)
        carried = np.array([y.mix.sum() / y.reciprocal_load for y in self.profile])
        return Round(carried, self.penalties.copy(), step, self.omega, descended, queries)

    def _line_search(self) -> tuple[float, bool, int]:
        """Step 4: move by the longest β^l that passes Eq. 26."""
        start = self.profile
        goal = self.answers
        before = self.omega
        length = float(np.linalg.norm(_stacked(goal) - _stacked(start)))

        def move(step: float) -> None:
            self.profile = [own.toward(answer, step) for own, answer in zip(start, goal, strict=True)]
            self.answers, self.omega = self.ask(self.profile)

        step = 1.0
        queries = 1
        while step >= SHORTEST_STEP:
            move(step)
            if self.omega <= before - self.parameters.sigma * step**2 * length:
                return step, True, queries
            step = step * self.parameters.beta
            queries = queries + 1

        # No step passed, so take the one that `AlgorithmParameters` describes.
        step = 2 / (len(self.agents) + 1)
        move(step)
        return step, False, queries

    def _raised_penalties(self) -> FloatArray:
        """Step 5 (Eq. 27), at the point from which the round starts."""
        raised = self.penalties.copy()
        for v, (agent, own) in enumerate(zip(self.agents, self.profile, strict=True)):
            rivals = agent.rivals(self.profile, self.shares)
            if agent.plays and agent.excess(own, rivals) > 0:
                pull = self.parameters.eta * raised[v] * agent.excess_gradient(own, rivals)
                if math.exp(own.reciprocal_load) > pull or self._pays(agent):
                    raised[v] *= 2
        return raised

    def _pays(self, agent: SliceAgent) -> bool:
        answer = self.answers[agent.index]
        rivals = agent.rivals(self.profile, self.shares)
        return agent.plays and agent.excess(answer, rivals) > 1e-7 * agent.congestion(answer, rivals)


def _stacked(profile: Sequence[Strategy]) -> FloatArray:
    """The paper's y."""
    return np.array([[*y.relative_load, y.reciprocal_load] for y in profile])


def solve_distributed(model: LoadModel, parameters: AlgorithmParameters) -> tuple[FloatArray, tuple[Round, ...]]:
    """The admission that Algorithms 1 and 2 end at, and their rounds."""
    agents = [SliceAgent(model, v) for v in range(model.shape[0])]
    coordinator = Coordinator(agents, model.shares, parameters)
    history: list[Round] = []
    while not coordinator.is_done():
        if len(history) == parameters.max_rounds:
            raise RuntimeError(
                f"Algorithm 2 did not settle in {len(history)} rounds; raise max_rounds, or use method 'high-load'"
            )
        history.append(coordinator.play_round())
    return admission_of(agents, coordinator.profile), tuple(history)
