import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import scpf_baselines
import scpf_env
from scpf_env.mobility import trace as data
from scpf_env.model.terrain import terrain_of
from scpf_env.radio.layout import build_layout, usual_coverage_radius

QUEUES = """
[network]
kind = "queueing"
[[slices]]
name = "Café"
share = 1
btd_target = 2
arrival_rate = "tables/arrivals.csv"
mean_sojourn = { file = 'tables\\sectors.csv', column = "sojourn" }
reciprocal_capacity = 0.1
routing = "tables/routing.npy"
"""
STREET = """
[network]
kind = "cellular"
sites = { file = "sites.csv", coverage_radius = 100 }
radio = { shadowing = 0, fast_fading = false }
[[slices]]
share = 1
normalized_btd_target = 5
arrival_rate = 0.5
mobility = { model = "trace", file = "walk.csv" }
"""
SITES = "x,y,azimuth\n0,0,90\n200,0,omni\n0,0,270\n0,400,omni\n"
WALK = "t,x,y\n" + "".join(f"{10 * k},{10 * k},30\n" for k in range(-20, -1))


@pytest.fixture
def street(write):
    write(SITES, "town/sites.csv")
    write(WALK, "town/walk.csv")
    return Path(write(STREET, "town/street.toml"))


def cellular(network=None, **slice_):
    return {
        "network": {"kind": "cellular", **(network or {})},
        "slices": [{"share": 1, "normalized_btd_target": 5, "arrival_rate": 1, **slice_}],
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_queueing_scenario_reads_its_tables_from_beside_itself(write, tmp_path, encoding):
    write("0,5\n1,25\n2\n", "tables/arrivals.csv")
    write("sector;sojourn\na;10\nb;20\nc;30\n", "tables/sectors.csv")
    np.save(tmp_path / "tables/routing.npy", 0.5 * np.eye(3, k=1))
    scenario = scpf_env.load_scenario(write(QUEUES.replace("\n", "\r\n").encode(encoding), "queues.toml"))
    assert scenario.slices[0].name == "Café"
    np.testing.assert_allclose(scpf_env.load_model(scenario).loads(np.ones((1, 3))), [[5, 30, 82.5]])
    shutil.rmtree(tmp_path / "tables")
    for name in ("saved.toml", "saved.json"):
        scpf_env.save_scenario(scenario, tmp_path / name)
        assert scpf_env.load_scenario(tmp_path / name) == scenario


def test_users_load_the_sector_that_faces_them_and_no_other(street):
    """The walk is west of the first site, whose second row (azimuth 270°) is sector 1."""
    model = scpf_env.load_model(street)
    np.testing.assert_allclose(model.loads(np.ones((1, 4))), [[0, 60, 0, 0]])
    equilibrium = scpf_baselines.solve_equilibrium(street)
    assert equilibrium.carried_load == pytest.approx([4], rel=1e-4)  # alone in one sector, BTD/δ is 1 + ρ


def test_simulated_users_stay_on_the_covered_part_of_the_trace(street):
    scenario = scpf_env.load_scenario(street)
    simulator = scpf_env.Simulator(scenario, seed=0)
    simulator.reset()
    for _ in range(20):
        simulator.step(np.ones((1, 1, 4)))
    x, y = simulator.users().position.T
    edge = np.sqrt(100**2 - 30**2)
    assert len(x) > 20 and np.allclose(y, 30) and -edge - 1e-3 <= x.min() < x.max() <= -20 + 1e-3
    [usage] = terrain_of(scenario).usage.values()
    assert (usage.used_seconds, usage.outside_seconds) == pytest.approx((edge - 20, 200 - edge))


def test_generated_movement_keeps_near_listed_sites(street):
    scenario = scpf_env.load_scenario(
        cellular(
            {"sites": {"file": street.with_name("sites.csv"), "coverage_radius": 100}, "radio": {"fast_fading": False}}
        )
    )
    terrain = terrain_of(scenario)
    places = terrain.places(scenario.slices[0].mobility, 5000, np.random.default_rng(0))
    distances = np.linalg.norm(places[:, None] - terrain.layout.sites, axis=2)
    assert 99 < distances.min(axis=1).max() < 100.01
    assert len(set(distances.argmin(axis=1))) == 3


def test_the_usual_coverage_leaves_no_hole_in_a_hexagonal_layout_or_along_a_road():
    hexagon = build_layout(scpf_env.load_scenario(cellular({"inter_site_distance": 500})).network).sites
    assert 500 / np.sqrt(3) < usual_coverage_radius(hexagon) < 500
    for sites in (2, 3, 10):
        assert 250 < usual_coverage_radius(np.c_[500.0 * np.arange(sites), np.zeros(sites)]) < 1000


def test_a_scenario_follows_its_files_when_loaded_and_keeps_them_afterwards(street):
    before = scpf_env.load_scenario(street)
    assert scpf_env.load_scenario(street) == before
    street.with_name("walk.csv").write_text(WALK.replace(",-", ","))
    assert scpf_env.load_model(street).loads(np.ones((1, 4)))[0, 1] == 0
    shutil.rmtree(street.parent)
    kept = pickle.loads(pickle.dumps(before)).replace(name="kept")
    assert scpf_env.load_model(kept).loads(np.ones((1, 4)))[0, 1] == pytest.approx(60)


@pytest.mark.filterwarnings("error")
def test_a_saved_scenario_finds_its_data_from_elsewhere_and_moves_with_its_folder(street, tmp_path):
    scenario = scpf_env.load_scenario(street)
    (tmp_path / "runs").mkdir()
    scpf_env.save_scenario(scenario, tmp_path / "runs/saved.json")
    assert scpf_env.load_scenario(tmp_path / "runs/saved.json") == scenario
    scpf_env.save_scenario(scenario, street.with_name("saved.toml"))
    moved = street.parent.rename(tmp_path / "moved")
    assert scpf_env.load_scenario(moved / "saved.toml") == scpf_env.load_scenario(moved / street.name)


def test_a_large_trace_is_parsed_only_once(street, tmp_path, monkeypatch):
    monkeypatch.setenv("SCPF_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(data, "WORTH_CACHING", 0)
    traces = []
    for reader in (data.read_trace, None):
        monkeypatch.setattr(data, "_traces", {})
        monkeypatch.setattr(data, "read_trace", reader)
        traces.append(scpf_env.load_scenario(street).slices[0].mobility.trace)
    assert traces[1].points.east.tolist() == list(range(-200, -10, 10))
    assert repr(traces[0]) == repr(traces[1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("walk.csv", "wolk.csv", r"slices\[0\]\.mobility: .*wolk\.csv: no such file"),
        ('"walk.csv"', '"walk.csv", maxgap = 5', "did you mean 'max_gap'"),
        ('"walk.csv"', '"walk.csv", columns.time = 0', r"columns\.time: must be a column's name"),
        ('"walk.csv"', '"walk.csv", columns.user = true', r"columns\.user: must be a column's name"),
        ('"walk.csv"', '"walk.csv", centre = [1, 2]', "centre: must be"),
        ("walk.csv", r"data\trace.csv", "with / in place of"),
        ("walk.csv", r"data\walk.csv", "with / in place of"),
        ('"cellular"', '"cellular"\nwrap_around = true', "wrap_around is for the hexagonal layout"),
    ],
)
def test_a_wrong_setting_is_named(street, old, new, message):
    street.write_text(STREET.replace(old, new))
    with pytest.raises(ValueError, match=message):
        scpf_env.load_scenario(street)


def test_a_path_loss_and_an_mcs_table_of_ones_own_set_the_rate(write):
    """41 dBm + 17 dBi − (100 + 20 log d) + 104 dBm is 22 dB at 100 m and 16 dB at 200 m."""
    mcs = write("sinr,efficiency\n0,1\n19,4\n", "mcs.csv")
    radio = {
        "shadowing": 0,
        "fast_fading": False,
        "mcs": {"thresholds": {"file": mcs, "column": 1}, "efficiency": {"file": mcs, "column": "efficiency"}},
        "path_loss": lambda distance: 100 + 20 * np.log10(distance),
    }
    network = {"sites": {"file": write("x,y\n0,0\n", "site.csv"), "sectors": 1}, "radio": radio}
    for distance, efficiency in ((100, 4), (200, 1)):
        still = {"model": "trace", "file": write(f"t,x,y\n0,{distance},0\n50,{distance},0\n")}
        model = scpf_env.load_model(cellular(network, mobility=still))
        assert model.reciprocal_capacity == pytest.approx([1 / (10 * efficiency)])
