import json
import pickle

import numpy as np
import pandas as pd
import pytest

import scpf_baselines
import scpf_env
from scpf_baselines.policies import BASELINES
from scpf_cli.main import main
from scpf_env.mobility import given

WEST = np.array([[0, -80, 30], [40, -40, 30], [60, -40, 30]])
EAST = np.array([[0, 40, -30], [20, 60, -30]])
TABLE = pd.DataFrame(np.vstack([WEST, EAST]), columns=["time", "x", "y"]).assign(user=list("aaabb"))
START = pd.Timestamp("2024-03-01", tz="Europe/Paris")


@pytest.fixture
def game(write):
    """One site, whose sector 0 faces east and sector 1 west."""
    sites = {"file": write("x,y,azimuth\n0,0,90\n0,0,270\n"), "coverage_radius": 100}

    def game(mobility, scenario=None, **slice_):
        radio = {"shadowing": 0, "fast_fading": False}
        slice_ = {"share": 0.5, "normalized_btd_target": 8, "arrival_rate": 0.5, "mobility": mobility, **slice_}
        network = {"kind": "cellular", "sites": sites, "radio": radio}
        return scpf_env.load_scenario({"network": network, "slices": [slice_] * 2, **(scenario or {})})

    return game


def walkers(rng):
    return [np.column_stack([np.arange(0, 300, 30), rng.uniform(-60, 60, (10, 2))]) for _ in range(20)]


FORMS = {
    "another order": [EAST, WEST],
    "lists": [WEST.tolist(), EAST.tolist()],
    "function": lambda: [WEST, EAST],
    "generator": lambda rng: (path for path in (WEST, EAST)),
    "frame": TABLE,
    "function of a frame": lambda: TABLE[::-1],
    "columns": {name: TABLE[name].to_numpy() for name in TABLE},
    "durations": TABLE.assign(time=pd.to_timedelta(TABLE["time"], "s")),
    "index": TABLE.assign(time=START + pd.to_timedelta(TABLE["time"], "s")).set_index(["user", "time"]),
    "settings": {"model": "given", "data": TABLE.rename(columns={"time": "when"}), "columns": {"time": "when"}},
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_movement_in_any_form_makes_the_same_scenario(game, form):
    scenario = game(FORMS[form])
    assert scenario == game([WEST, EAST]) != game([WEST, EAST + 1])
    assert hash(scenario) == hash(game([WEST, EAST]))


def test_the_caller_s_data_is_neither_changed_nor_kept(game):
    frame, path = FORMS["durations"].copy(), WEST.astype(float)
    game(frame)
    pd.testing.assert_frame_equal(frame, FORMS["durations"])
    scenario = game(path)
    path[:, 1] = 0
    assert scenario == game(WEST[None]) and scenario.slices[0].mobility.trace.points.east[0] == -80


def test_load_is_spread_as_the_paths_spend_their_time(game):
    """Of 60 users, a quarter are on the eastern path, which lasts 20 s of the 80."""
    np.testing.assert_allclose(
        scpf_env.load_model(game([WEST, EAST])).loads(np.ones((2, 2))), [[15, 45]] * 2, rtol=0.01
    )


def test_metres_stay_in_place_unless_a_centre_is_given(game):
    far = WEST + np.array([0, 5000, 0])
    with pytest.raises(ValueError, match=r"never comes within coverage.*centre"):
        scpf_env.load_model(game(far))
    moved = game({"model": "given", "data": far, "centre": {"x": 5000, "y": 0}})
    np.testing.assert_allclose(scpf_env.load_model(moved).loads(np.ones((2, 2))), [[0, 60]] * 2)


def test_each_period_has_its_own_movement(game):
    scenario = game(WEST, {"period_duration": 6000}, periods=[{}, {"mobility": EAST}, {"mobility": EAST}])
    np.testing.assert_allclose(scpf_env.load_model(scenario).loads(np.ones((2, 2))), [[40, 20]] * 2)


def test_the_equilibrium_holds_in_the_simulator_and_every_baseline_plays(game):
    scenario = game(walkers)
    predicted = scpf_baselines.solve_equilibrium(scenario)
    simulated = scpf_baselines.evaluate(scenario, "nash", runs=64, nash_conv=False)
    assert (np.abs(simulated.carried_load - predicted.carried_load) < 2 * simulated.carried_load_ci).all()
    for name in sorted(set(BASELINES) - {"pretrained"}):
        assert scpf_baselines.evaluate(scenario, name, runs=2, steps=20, nash_conv=False).carried_load.shape == (2,)


@pytest.mark.parametrize("name", ["saved.toml", "saved.json"])
def test_it_is_saved_and_pickled_whole(game, tmp_path, name):
    scenario = game(lambda rng: walkers(rng))
    assert pickle.loads(pickle.dumps(scenario)) == scenario == game(walkers)
    scpf_env.save_scenario(scenario, path := tmp_path / name)
    loaded = scpf_env.load_scenario(path)
    assert loaded == scenario and repr(loaded.slices[0].mobility.trace) == repr(scenario.slices[0].mobility.trace)
    saved = path.read_text()
    for old, new, message in (("npz-1:UEs", "npz-1:", "damaged"), ("npz-1", "npz-2", "upgrade")):
        path.write_text(saved.replace(old, new))
        with pytest.raises(ValueError, match=message):
            scpf_env.load_scenario(path)


def test_a_family_can_hold_it(game):
    mobility = game(walkers).slices[0].mobility
    slice_ = {"share": 1, "btd_target": 1, "arrival_rate": {"uniform": [1, 2]}, "mobility": mobility}
    drawn = scpf_env.sample_scenario({"network": {"kind": "cellular"}, "slices": [slice_]}, 0)
    assert drawn.slices[0].mobility == mobility


def test_a_saved_one_can_be_checked_changed_and_rendered(game, tmp_path, capsys):
    scpf_env.save_scenario(game([WEST, EAST]), path := tmp_path / "saved.toml")
    assert main(["check", str(path), "--no-draw", "--json", "--set", "slices.0.arrival_rate=1"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["traces"][0]["used_seconds"], facts["slices"][0]["offered_load"]) == pytest.approx((80, 120))
    env = scpf_env.parallel_env(path, render_mode="rgb_array")
    env.reset(seed=0)
    assert env.render().std() > 10


@pytest.mark.parametrize(
    ("movement", "message"),
    [
        (WEST[:, 1:], r"path 0 has shape \(3, 2\)"),
        (np.zeros((2, 5, 4)), r"path 0 has shape \(5, 4\)"),
        (np.arange(5), r"shape \(5,\)"),
        ([WEST, EAST[:1]], r"path 1 has shape \(1, 3\)"),
        ([[0, 0, 0], [1, 1]], "different lengths"),
        (WEST[::-1], "path 0, row 1: time goes back"),
        (WEST * [0, 1, 1], "lasts no time"),
        ([WEST, EAST * [1, np.nan, 1]], "path 1, row 0.*not finite"),
        (np.ma.masked_equal(WEST, 40), "row 1.*not finite"),
        (WEST.astype(str), "real numbers"),
        (WEST * [1, 1000, 1], "max_speed"),
        ([], "no paths"),
        (lambda: None, "not None"),
        (lambda area, count: WEST, "rng or nothing"),
        ([TABLE, TABLE], "join them"),
        (TABLE.drop(columns="x"), "no position found"),
        (TABLE[:0], "no rows"),
        ({"time": [0, 1], "x": [0], "y": [0, 1]}, "equal length"),
        ({"model": "given", "data": WEST, "time_unit": "ms"}, "time_unit is for a DataFrame"),
        ({"model": "given", "data": WEST, "maxgap": 5}, "max_gap"),
        ({"model": "given"}, "data: is missing"),
    ],
)
def test_bad_movement_is_refused_by_field_and_fault(game, movement, message):
    with pytest.raises(ValueError, match=rf"^slices\[0\]\.mobility.*{message}"):
        game(movement)


def test_too_many_points_are_refused(game, monkeypatch):
    monkeypatch.setattr(given, "MAX_POINTS", 4)
    for movement in ([WEST, EAST], TABLE):
        with pytest.raises(ValueError, match="more than 4 points"):
            game(movement)


def test_an_error_in_the_function_keeps_its_traceback(game):
    with pytest.raises(RuntimeError) as failure:
        game(lambda: int("x"))
    assert failure.value.__cause__.__traceback__.tb_next.tb_frame.f_code.co_filename == __file__
