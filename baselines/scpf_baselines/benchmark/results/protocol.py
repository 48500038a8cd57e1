"""How a row's results stand to the protocol: where they left it, and which rows they can be ranked with."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from scpf_baselines.benchmark.results.result import Result, Training
from scpf_baselines.benchmark.suite.tasks import EVALUATION_SEED, GAMES, TASKS, TRAINING_SEEDS
from scpf_baselines.policies import BASELINES

# A learner may finish the rollout in which its budget runs out, or stop one rollout short.
MOST_OF_BUDGET = 1.02
LEAST_OF_BUDGET = 0.98
LEAST_OF_ONE_RUN = 0.9  # a single run that took less of its own budget is marked, however long the others were

PUBLISHED_MARK = "published"  # after the label of a published row, where another row has that label

# The titles of the tables in which rows are ranked, beside one for each smaller budget.
FULL_BUDGET = "Full budget"
NOT_KNOWN = "Training not known"
REFERENCES = "Untrained references"


class BudgetedTraining(NamedTuple):
    """One training behind a row, with the steps that it was given and those that the protocol allows."""

    training: Training
    budget: int
    protocol_budget: int


class Effort:
    """The training behind one row.

    Attributes:
        seeds: the training seeds, in order. A policy that was entered alone has none.
        evaluation_seed: picked the traffic on which it was scored.
        runs: each training once, although its policy may play several tasks.
        trial_steps: the budget for each game that took the place of the protocol's, if any.
    """

    def __init__(self, results: Sequence[Result]) -> None:
        self._label = results[0].policy.removesuffix(f" ({PUBLISHED_MARK})")
        self.evaluation_seed = results[0].evaluation_seed
        self.seeds = sorted({result.seed for result in results if result.seed is not None})

        # The label of a learner's row ends in its budget, and earlier releases kept that nowhere else.
        ending = re.search(r"@(\d+)$", self._label)
        self.trial_steps = None
        if ending and self.seeds:
            self.trial_steps = int(ending[1])

        runs = {}
        for result in results:
            if result.cannot_play:
                continue
            played_game = TASKS[result.task].game
            trained_on = result.training.trained_on or played_game.name
            allowed = GAMES.get(trained_on, played_game).budget
            budget = result.training.budget or self.trial_steps or allowed
            runs[result.seed, trained_on] = BudgetedTraining(result.training, budget, allowed)
        self.runs = list(runs.values())

    def for_each_seed(self, figure: str) -> float | None:
        """A figure of `Training`, summed over one seed's runs and averaged over the seeds; None if not known."""
        values = [getattr(run.training, figure) for run in self.runs]
        if not values or None in values:
            return None
        return float(sum(values) / max(len(self.seeds), 1))

    @property
    def budget_used(self) -> float | None:
        """The runs' steps over the protocol's budget for them; None without seeds, or if they are not known."""
        steps = self.for_each_seed("steps")
        if not self.seeds or steps is None:
            return None
        return steps * len(self.seeds) / sum(run.protocol_budget for run in self.runs)

    @property
    def is_untrained(self) -> bool:
        """Whether this is a built-in rule, which has no weights."""
        return self._label in BASELINES and BASELINES[self._label].folder is None

    @property
    def is_known(self) -> bool:
        """Whether it is known how much training there was."""
        return self._label in BASELINES or self.for_each_seed("steps") is not None

    @property
    def has_one_seed(self) -> bool:
        """Whether the row shows a single training, and so nothing of how much another would differ."""
        if self.seeds:
            return len(self.seeds) == 1
        return self.is_known and not self.is_untrained

    @property
    def table(self) -> str:
        """The title of the table in which the row is ranked: with those of the same budget and traffic."""
        if self.is_untrained:
            title = REFERENCES
        elif not self.is_known:
            title = NOT_KNOWN
        elif self.trial_steps:
            title = f"{self.trial_steps:,} steps a game"
        else:
            title = FULL_BUDGET
        if self.evaluation_seed != EVALUATION_SEED:
            title += f", eval seed {self.evaluation_seed}"
        return title

    @property
    def table_order(self) -> tuple[bool, int, bool, bool, float]:
        """Sorts tables: the protocol's traffic first, and in each traffic from the largest budget to the references."""
        is_other_traffic = self.evaluation_seed != EVALUATION_SEED
        budget = self.trial_steps or math.inf
        return is_other_traffic, self.evaluation_seed, self.is_untrained, not self.is_known, -budget

    def shortfalls(self) -> list[str]:
        """In a few words each, where the row had less than the protocol allows."""
        found = []
        if self.has_one_seed and self._has_first_seeds:
            found.append("1 seed")
        elif self._has_first_seeds and 1 < len(self.seeds) < len(TRAINING_SEEDS):
            found.append(f"{len(self.seeds)} seeds")
        if self.budget_used is not None and self.budget_used < LEAST_OF_BUDGET:
            found.append(f"{100 * self.budget_used:.2g}% of the steps")

        # One run may be far shorter than the label, or the mark above, would make a reader think.
        expected = 1.0
        if self.budget_used is not None and not self.trial_steps:
            expected = min(self.budget_used, 1)
        if self._least_of_own_budget < LEAST_OF_ONE_RUN * expected:
            found.append(f"under budget: {self._least_of_own_budget:.0%}")
        return found

    @property
    def _least_of_own_budget(self) -> float:
        """The smallest part of its budget that any run took. Only a learner's runs were given one."""
        parts = []
        for run in self.runs:
            if run.training.budget and run.training.steps is not None:
                parts.append(run.training.steps / run.training.budget)
        return min(parts, default=1.0)

    def breaches(self) -> list[str]:
        """In a few words each, where the row may have had an advantage over one that followed the protocol."""
        found = []
        if not self._has_first_seeds:
            noun = "seed" if len(self.seeds) == 1 else "seeds"
            found.append(f"{noun} {' '.join(map(str, self.seeds))}")

        most = max(((run.training.steps or 0) / run.budget for run in self.runs), default=0)
        if most > MOST_OF_BUDGET:
            found.append(f"over budget: {most:.0%}")
        elif self.budget_used is not None and self.budget_used > MOST_OF_BUDGET:
            found.append(f"{self.budget_used:.0%} of the steps")

        if not self.is_known:
            found.append("steps not known" if self.seeds else "steps and seeds not known")
        if self.evaluation_seed != EVALUATION_SEED:
            found.append(traffic_mark(self.evaluation_seed))
        return found

    @property
    def _has_first_seeds(self) -> bool:
        """Whether its seeds are the protocol's, or the first few of them. Any others may have been picked."""
        return tuple(self.seeds) == TRAINING_SEEDS[: len(self.seeds)]


def traffic_mark(evaluation_seed: int) -> str:
    """What marks a row that was scored on other traffic than the protocol's."""
    return f"eval seed {evaluation_seed}"


def marked(label: str, marks: Sequence[str]) -> str:
    """A row's label, with those of some marks in brackets that it does not already end with."""
    new_marks = [mark for mark in marks if not label.endswith(f"({mark})")]
    if not new_marks:
        return label
    return f"{label} ({', '.join(new_marks)})"
