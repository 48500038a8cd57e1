"""What `render()` shows, and that showing it changes nothing."""

import copy
import itertools
import os
import pickle
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_rgba_array
from scipy import ndimage

import scpf_env
from scpf_env.mobility.paths import Area
from scpf_env.model.terrain import terrain_of
from scpf_env.radio.channel import Channel
from scpf_env.radio.layout import Layout
from scpf_env.rendering import style
from scpf_env.rendering.coverage import OUTSIDE, strongest_sector
from scpf_env.rendering.history import MAX_STEPS
from scpf_env.scenario.radio import PaperRadio

LEFT, ADMISSION = np.s_[60:490, :460], np.s_[55:195, 480:895]  # parts of a frame


def queues(slices=2, sectors=3, rate=0.3, **fields):
    one = {"share": 1 / slices, "normalized_btd_target": 10, "arrival_rate": rate, "mean_sojourn": 10}
    one |= {"reciprocal_capacity": 0.1, **fields}
    return {"network": {"kind": "queueing", "sectors": sectors}, "slices": [one] * slices}


def cells(slices=2, rate=0.1, **network):
    one = {"share": 1 / slices, "normalized_btd_target": 10, "arrival_rate": rate}
    return {"network": {"kind": "cellular", "grid_spacing": 20} | (network or {"rings": 0}), "slices": [one] * slices}


def started(scenario, mode="rgb_array", steps=2, admission=0.5):
    env = scpf_env.parallel_env(scenario, 1000, mode)
    env.reset(seed=0)
    for _ in range(steps):
        step(env, admission)
    return env


def step(env, admission=0.5):
    rows = np.broadcast_to(admission, (env.scenario.num_slices, env.scenario.num_sectors))
    return env.step(dict(zip(env.agents, rows, strict=True)))


def painted(frame, colour):
    return (np.abs(frame - 255 * to_rgba_array(colour)[0, :3]) <= 2).all(axis=-1)


@pytest.mark.parametrize(
    "scenario",
    [queues(1, 1), queues(7, 5), queues(64, 200, 0.01), queues(rate=0), cells(1), cells(9), cells(rate=0)],
    ids=["one", "seven", "large", "empty", "one-map", "nine-on-a-map", "empty-map"],
)
@pytest.mark.filterwarnings("error")
def test_any_network_is_drawn_at_reset_and_after_a_step(scenario):
    env = started(scenario, steps=0)
    first = env.render()
    step(env)
    second = env.render()
    assert first.shape == second.shape == (544, 960, 3) and first.dtype == np.uint8
    assert (first[ADMISSION] != second[ADMISSION]).any()
    assert all(agent in env.render("ansi") for agent in env.agents)


def test_users_are_drawn_where_they_are_in_their_slices_colour():
    env = started(cells(rate=0.03), admission=1)
    frame, users = env.render()[LEFT], env.simulator.users()
    rows, columns = np.nonzero(ndimage.binary_opening(painted(frame, style.GROUND), iterations=2))
    area = terrain_of(env.scenario).layout.area
    middle, scale = np.array([columns.min() + columns.max(), rows.min() + rows.max()]) / 2, np.ptp(columns) / area.width
    expected = middle + users.position * [scale, -scale]
    for v in range(2):
        drawn, own = np.argwhere(painted(frame, style.COLOURS[v]))[:, ::-1], expected[users.slice_index == v]
        distance = np.linalg.norm(drawn[:, None] - own, axis=2)
        assert len(own) and distance.min(axis=0).max() < 6 and distance.min(axis=1).max() < 8


def test_each_slices_map_lights_the_sector_that_it_admits_in():
    frame = started(cells(), admission=[[1, 0, 0], [0, 0, 1]]).render()[ADMISSION]
    scale = matplotlib.colormaps[style.ADMISSION]
    for half, boresight in zip(np.array_split(frame, 2, axis=1), (0, 240), strict=True):
        lit, dark = (np.argwhere(painted(half, scale(value))).mean(axis=0) for value in (1.0, 0.0))
        down, right = lit - dark
        assert np.exp(1j * np.arctan2(-down, right)) == pytest.approx(np.exp(1j * np.radians(boresight)), abs=0.1)


def test_bars_have_the_areas_of_the_slices_loads():
    env = started(queues(rate=3))
    infos = step(env, [[1], [0.3]])[-1]
    areas = np.array([painted(env.render()[LEFT], colour).sum() for colour in style.COLOURS[:2]])
    loads = np.array([info["carried_load"] for info in infos.values()])
    assert areas / areas.sum() == pytest.approx(loads / loads.sum(), abs=0.01)


def test_drawn_sectors_are_those_that_serve_users_without_shadowing():
    sites = np.array([[0.0, 0], [400, 50], [700, -100]])
    power, area = np.array([41.0, 41, 30, 46]), Area(-100, -200, 1000, 400, False)
    layout = Layout(sites, np.array([0, 0, 1, 2]), np.array([20, 200, np.nan, np.nan]), power, np.zeros((1, 2)), area)
    radio = PaperRadio(shadowing=0)
    drawn = strongest_sector(layout, radio, 50)
    x, y = np.meshgrid(np.arange(-90, 900, 20), np.arange(-190, 200, 20))
    served = Channel(layout, radio).sample(np.column_stack([x.ravel(), y.ravel()]).astype(float)).sector
    assert drawn.shape == (20, 50) and set(drawn.ravel()) == {0, 1, 2, 3}
    assert (drawn.ravel() == served.ravel()).mean() > 0.99  # a site's back lobes tie
    near = strongest_sector(layout._replace(coverage_radius=150), radio, 50)
    assert ((near == OUTSIDE) == (np.min([np.hypot(x - a, y - b) for a, b in sites], axis=0) > 150)).all()


def test_a_table_of_sites_with_omni_antennas_is_drawn(tmp_path):
    (tmp_path / "sites.csv").write_text("x,y\n0,0\n300,40\n600,0\n")
    frame = started(cells(sites={"file": str(tmp_path / "sites.csv"), "coverage_radius": 200})).render()[LEFT]
    rows, columns = np.nonzero(ndimage.binary_opening(painted(frame, style.GROUND), iterations=2))
    assert np.ptp(columns) / np.ptp(rows) == pytest.approx(1000 / 440, rel=0.05)


@pytest.mark.parametrize("scenario", [queues(), cells()], ids=["queueing", "cellular"])
def test_rendering_leaves_the_episode_alone_and_copies_go_on_identically(scenario):
    unseen, seen = started(scenario, None), started(scenario)
    kept = seen.render()
    before = kept.copy()
    copies = [pickle.loads(pickle.dumps(seen)), copy.deepcopy(seen)]
    for admission in (1, 0):
        observations, rewards, *_ = step(unseen, admission)
        for env in (seen, *copies):
            np.testing.assert_equal(step(env, admission)[:2], (observations, rewards))
        frame = seen.render()
    assert all((env.render() == frame).all() for env in copies)
    assert (kept == before).all()


def test_a_frame_does_not_depend_on_earlier_frames_or_episodes():
    env = started(queues(), steps=70, admission=1)
    env.render()
    env.reset(seed=0)
    step(env)
    assert (env.render() == started(queues(), steps=1).render()).all()
    env.close()
    env.close()


def test_history_is_bounded():
    env = started(queues(), steps=MAX_STEPS + 10)
    size = len(pickle.dumps(env))
    for _ in range(2 * MAX_STEPS):
        step(env)
    assert painted(env.render()[230:330, 520:], style.COLOURS[0]).any()
    assert len(pickle.dumps(env)) < 1.01 * size


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1, 2), min_size=1, max_size=8))
def test_text_gives_the_mean_btd_over_users_and_the_admission(admissions):
    env = started(queues(rate=2), "ansi", steps=0)
    infos = [step(env, admission)[-1]["slice_1"] for admission in admissions]
    load, btd_sum = (sum(info[key] for info in infos) for key in ("carried_load", "btd_sum"))
    table, admitted, _ = (line.split() for line in env.render().splitlines() if line.startswith("slice_1"))
    assert float(table[2]) == pytest.approx(load / len(infos), abs=0.051)
    assert float(table[3]) == pytest.approx(btd_sum / load, rel=1e-3)
    assert ("over" in table) == (btd_sum / load > infos[0]["btd_target"])
    assert admitted[1] == 3 * "0123456789#"[round(10 * np.clip(admissions[-1], 0, 1))]


@pytest.mark.filterwarnings("error")
def test_names_stay_text_whatever_the_users_matplotlib_settings():
    scenario = queues(name="_$\\nope{$\x1b[2J日本") | {"name": "$\\nope{$"}
    usual = started(scenario).render()
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "k", "figure.autolayout": True}):
        assert (started(scenario).render() == usual).all()
        assert matplotlib.rcParams["text.usetex"]
    assert "\x1b" not in started(scenario, "ansi").render()


# Machado, Oliveira and Fernandes (2009): linear RGB as seen with protanopia, deuteranopia and tritanopia.
@pytest.mark.parametrize(
    "vision",
    [
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ],
)
def test_colour_blind_readers_tell_slices_apart(vision):
    def least_difference(colours):
        """CIELAB's ΔE, in which about 2 is just noticeable."""
        seen = (to_rgba_array(colours)[:, :3] ** 2.2 @ np.transpose(vision)).clip(0, 1)
        x, y, z = np.cbrt([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]] @ seen.T)
        lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
        return min(np.linalg.norm(a - b) for a, b in itertools.combinations(lab, 2))

    assert least_difference([*style.COLOURS, style.GROUND]) > 10


def test_gymnasium_views_render_too():
    single = scpf_env.SliceEnv(queues(), render_mode="ansi")
    vector = scpf_env.SliceVectorEnv(3, queues(), render_mode="ansi")
    for env in (single, vector):
        env.reset(seed=4)
        env.step(np.ones(env.action_space.shape))
    assert vector.render()[0] == single.render()
    single.reset(seed=6)
    single.step(np.ones(single.action_space.shape))
    vector.render_mode = "rgb_array"
    assert (vector.render()[2] == single.render("rgb_array")).all()
    with pytest.raises(ValueError, match="did you mean 'rgb_array'"):
        single.render("rgb-array")


def test_with_no_screen_text_needs_no_matplotlib_and_human_mode_prints():
    code = """
import sys, scpf_env
env = scpf_env.parallel_env("tiny", render_mode="ansi")
env.reset(seed=0)
env.render()
assert "matplotlib" not in sys.modules
env = scpf_env.parallel_env("tiny", render_mode="human")
env.reset(seed=0)
env.step(dict.fromkeys(env.agents, [1] * 4))
env.close()
"""
    environment = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "tiny, step 0" in done.stdout and "tiny, step 1" in done.stdout and "####" in done.stdout
