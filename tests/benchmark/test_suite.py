"""The suite is what its version says, and its rivals do what their names say."""

import numpy as np
import pytest
from scipy.optimize import brentq

from scpf_baselines.benchmark import TASKS, cross_play, select_tasks
from scpf_baselines.benchmark.suite.playthroughs import FIGURES, play_through, stored_playthroughs
from scpf_baselines.benchmark.suite.rivals import OTHER_SEED, SPELL, Switching
from scpf_baselines.benchmark.suite.tasks import EVALUATION_SEED, TRAINING_SEEDS, rivals_on
from scpf_baselines.learned import read_run
from scpf_baselines.rollouts import make_plan, play, whole_days
from scpf_baselines.rules import admit_all
from scpf_env import load_model, load_scenario
from scpf_env.envs import Lineup

CHANGED = "the suite has changed: undo that, or raise SUITE in tasks.py and run tools/playthroughs.py"


@pytest.mark.parametrize("name", TASKS)
def test_a_task_plays_as_it_was_stored(name):
    played, stored = play_through(TASKS[name]), stored_playthroughs()[name]
    assert played["settings"] == stored["settings"], CHANGED
    for figure in FIGURES:
        assert played[figure] == pytest.approx(stored[figure], rel=1e-5, abs=1e-9), CHANGED


@pytest.mark.parametrize("name", TASKS)
def test_a_task_is_capped_if_admitting_everyone_adds_nothing_to_some_slice(name):
    task, stored = TASKS[name], stored_playthroughs()[name]
    scenario = task.scenario()
    plan = make_plan(scenario, runs=2, steps=200, burn_in=10, seed=task.plan.seed)
    most = play(scenario, Lineup(scenario, admit_all(scenario)), plan).carried_load.mean(axis=0)
    gain = (most / np.maximum(stored["reference_load"], 1e-9))[: len(task.agents(scenario))].min()
    assert gain == pytest.approx(1, abs=1e-5) if task.capped else gain > 1.1


def test_no_task_was_dropped():
    assert list(stored_playthroughs()) == list(TASKS), CHANGED


def test_tasks_count_whole_days():
    assert [task.name for task in TASKS.values() if whole_days(task.scenario(), task.steps) != task.steps] == []


def test_the_cities_cover_every_pace_with_and_without_events():
    cities = [task.scenario() for task in select_tasks("cities")]
    kinds = {(city.slices[0].mobility.speed, city.num_periods > 1) for city in cities}
    assert kinds == {(pace, events) for pace in (0.05, 0.3, 1, 3) for events in (False, True)}


def test_the_trained_rivals_come_from_a_seed_that_no_learner_uses():
    run = read_run(OTHER_SEED)
    assert run["scenario"] == "underdog" and run["finished"] and run["settings"]["seed"] not in TRAINING_SEEDS


def test_switching_rivals_flood_half_the_time_and_half_the_runs():
    scenario = load_scenario("underdog")
    rivals, cycle = Switching(scenario), 2 * SPELL // scenario.ticks_per_step
    actions = np.array([rivals(np.zeros((8, 1))) for _ in range(cycle)])
    assert set(actions.ravel()) == {0, 1}
    assert (actions.mean(axis=0) == 0.5).all() and (actions.mean(axis=1) == 0.5).all()
    assert (np.abs(np.diff(actions, axis=0)).sum(axis=0) <= 2).all()
    rivals(np.zeros((8, 1)))
    rivals.reset(np.arange(8))
    assert (rivals(np.zeros((8, 1))) == actions[0]).all()


def test_on_other_traffic_a_rows_number_does_not_tell_when_its_rivals_switch():
    scenario = load_scenario("underdog")

    def floods(seed):
        """(steps, episodes, rivals), over one cycle."""
        rivals = rivals_on("switching", seed).make(scenario)
        rows = np.zeros((12 * (scenario.num_slices - 1), 1))
        steps = 2 * SPELL // scenario.ticks_per_step
        return np.array([rivals(rows)[:, 0] for _ in range(steps)]).reshape(steps, 12, -1)

    public = floods(EVALUATION_SEED)
    others = np.array([floods(seed) for seed in range(40)])
    assert (others[7] == floods(7)).all()
    assert (others.mean(axis=1) == 0.5).all() and (others.mean(axis=(2, 3)) == 0.5).all()
    assert (others[..., 0] == others[..., -1]).mean() >= (public[..., 0] == public[..., -1]).mean() - 1e-9

    # With independent phases, two schedules agree half of the time.
    agreement = (others == public).mean(axis=(1, 2, 3))
    assert abs(agreement.mean() - 0.5) < 4 * agreement.std() / np.sqrt(len(agreement)) < 0.1


def load_at_target(model, shape, rivals):
    """Of slice 0, with its admission scaled until its BTD is the target."""
    scale = brentq(lambda scale: model.mean_btd([scale * shape, rivals])[0] - model.btd_target[0], 1e-3, 2)
    return model.carried_load([scale * shape, rivals])[0]


def test_cross_play_agrees_with_a_search_over_static_responses():
    scenario, model, cautious = load_scenario("micro"), load_model("micro"), np.full((2, 2), 0.15)
    table = cross_play(scenario, {"cautious": cautious}, ["flood", "quiet"], runs=256, steps=300, burn_in=60)
    rows = {(row["policy"], row["rivals"]): row for row in table.rows}
    assert list(rows) == [(policy, rivals) for policy in ("nash", "cautious") for rivals in ("nash", "flood", "quiet")]
    for rivals, admission in (("flood", [1, 1]), ("quiet", [0, 0])):
        best = max(load_at_target(model, np.array([mix, 1 - mix]), admission) for mix in np.linspace(0.1, 0.9, 33))
        row, expected = rows["cautious", rivals], model.carried_load(cautious)[0] / best
        assert abs(row["score"] - expected) < 2 * row["score_ci"] < 0.1 * expected
    assert rows["nash", "nash"]["score"] == pytest.approx(1, abs=1e-3)
    assert table.worst["cautious"] == rows["cautious", "quiet"]["score"]
    assert rows["nash", "flood"]["knows_model"] and not rows["cautious", "nash"]["knows_model"]


def test_the_cross_play_command(scpf, tmp_path):
    status, out, _ = scpf(
        "crossplay", "micro", "--policy", "admit-all", "--runs", "4", "--steps", "50", "--csv", "t.csv"
    )
    header, _, first, second = out.splitlines()[:4]
    assert status == 0 and header.split() == ["slice_0", "against", "nash", "admit-all", "worst"]
    assert first.split()[:2] == ["nash*", "1.000"] and second.startswith("admit-all ")
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 5
    status, _, error = scpf("crossplay", "micro", "--policy", "slice_1=random")
    assert status == 1 and "plays slice_1, not slice_0" in error
