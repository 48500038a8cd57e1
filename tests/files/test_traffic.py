"""Scenarios from a table of traffic by cell and time."""

import gzip
import json
import pickle
import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import scpf_env
from scpf_cli.main import main
from scpf_env.scenario import DataWarning
from tests.core.games import assert_mean, run
from tests.files.test_other_formats import workbook

pytestmark = pytest.mark.filterwarnings("error::scpf_env.scenario.DataWarning")

CELLS = ["oak", "elm", "ash"]
MEAN_DAY = np.random.default_rng(0).integers(20, 90, (24, 3)) + 0.5
STAMPS = pd.date_range("2024-03-05", periods=48, freq="h")
LONG = pd.DataFrame(
    {"time": STAMPS.repeat(3), "cell": CELLS * 48, "users": np.concatenate([MEAN_DAY - 8, MEAN_DAY + 8]).ravel()}
)
ONE_DAY = pd.DataFrame({"hour": np.arange(24).repeat(3), "cell": CELLS * 24, "users": MEAN_DAY.ravel()})
WIDE = pd.DataFrame(MEAN_DAY.T, pd.Index(CELLS, name="cell"))
ROUTING = [[0, 0.1, 0.05], [0.02, 0, 0.1], [0.1, 0, 0]]


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def game(*tables, **slice_):
    slice_ = {"share": 1 / len(tables), "btd_target": 1, "mean_sojourn": 30, "reciprocal_capacity": 0.1, **slice_}
    slices = [slice_ | {"traffic": {"mean_users": 200, **table}} for table in tables]
    return {"network": {"kind": "queueing"}, "slices": slices}


def loads(source):
    """(V, periods, B), with everyone admitted."""
    scenario = scpf_env.load_scenario(source)
    models = [scpf_env.load_model(scenario, period) for period in range(scenario.num_periods)]
    return np.stack([model.loads(np.ones(model.shape)) for model in models], axis=1)


def assert_pattern(found, pattern):
    pattern = np.asarray(pattern, float)
    np.testing.assert_allclose(found, 200 * pattern / pattern.sum(axis=1).mean(), rtol=1e-9, atol=1e-9)


def stamped(form):
    return csv(LONG.assign(time=LONG["time"].dt.strftime(form)))


def hours(written):
    return csv(ONE_DAY.assign(hour=ONE_DAY["hour"].map(written)).rename(columns={"hour": "when"}))


DATE_AND_HOUR = LONG.assign(Date=LONG["time"].dt.normalize(), Hour=LONG["time"].dt.hour).drop(columns="time")
FORMS = {
    "timestamps": lambda: csv(LONG),
    "with an index": lambda: LONG.to_csv(),
    "no header": lambda: csv(LONG, header=False),
    "by cell": lambda: csv(pd.concat(LONG[LONG["cell"] == cell][::-1] for cell in CELLS)),
    "European": lambda: csv(LONG, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M").encode("utf-16"),
    "titled and gzipped": lambda: gzip.compress(f"Report of March\n\n{csv(LONG)}".encode()),
    "American": lambda: stamped("%m/%d/%Y %I:%M:%S %p"),
    "a zone": lambda: stamped("%Y-%m-%dT%H:%M:%S+05:30"),
    "bare midnights": lambda: stamped("%d/%m/%Y %H:%M").replace(" 00:00", ""),
    "a second early": lambda: csv(LONG.assign(time=LONG["time"] - pd.Timedelta("1s"))),
    "Unix time": lambda: csv(LONG.assign(time=LONG["time"].astype("datetime64[ms]").astype(int))),
    "date and hour": lambda: csv(DATE_AND_HOUR),
    "date at midnight and hour": lambda: csv(DATE_AND_HOUR, date_format="%Y-%m-%d %H:%M:%S"),
    "date and clock": lambda: csv(LONG.assign(on=LONG["time"].dt.date, time=LONG["time"].dt.time)),
    "hours": lambda: csv(ONE_DAY),
    "hours to 24": lambda: csv(ONE_DAY.replace({"hour": {0: 24}})),
    "running hours": lambda: csv(LONG.drop(columns="time").assign(hour=np.arange(48).repeat(3))),
    "clock times": lambda: hours("{}:00".format),
    "ranges": lambda: hours(lambda hour: f"{hour:02}:00-{hour + 1:02}:00"),
    "an operator's names": lambda: csv(
        LONG.set_axis(["Begin Time", "E-UTRAN FDD Cell Name", "Volume (GB)"], axis=1).assign(
            **{"End Time": STAMPS.repeat(3) + pd.Timedelta("1h"), "eNodeB ID": 7, "Cell ID": [1, 2, 3] * 48}
        )
    ),
    "wide": lambda: WIDE.to_csv(),
    "wide, with trailing commas": lambda: WIDE.to_csv(lineterminator=",\n"),
    "wide, with no title": lambda: WIDE.rename_axis(None).to_csv(),
    "wide, by the clock": lambda: WIDE.rename(columns="{}:00".format).to_csv(sep=";", decimal=","),
    "wide, with labels": lambda: WIDE.rename(columns="H{:02}".format).assign(Total=9, lat=47.1).to_csv(),
    "wide, by timestamps": lambda: LONG.pivot(index="cell", columns="time", values="users").loc[CELLS].to_csv(),
    "wide, a row a day": lambda: (
        DATE_AND_HOUR.pivot_table("users", ["Date", "cell"], "Hour", sort=False).reset_index().to_csv(index=False)
    ),
    "parquet": lambda: LONG.to_parquet(),
    "parquet with a zone": lambda: LONG.assign(time=LONG["time"].dt.tz_localize("Asia/Tokyo")).to_parquet(),
    "parquet with durations": lambda: ONE_DAY.assign(hour=pd.to_timedelta(ONE_DAY["hour"], "h")).to_parquet(),
    "parquet with categories": lambda: DATE_AND_HOUR.astype({"cell": "category", "users": "f4"}).to_parquet(),
    "wide parquet": lambda: WIDE.rename(columns=str).to_parquet(),
    "workbook": lambda: workbook(kpi=LONG),
    "workbook with dates apart": lambda: workbook(kpi=DATE_AND_HOUR),
    "wide workbook": lambda: workbook(kpi=WIDE.reset_index()),
    "wide workbook by the clock": lambda: workbook(kpi=WIDE.set_axis(STAMPS[:24].time, axis=1).reset_index()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_its_mean_day(write, form):
    scenario = scpf_env.load_scenario(game({"file": write(FORMS[form]())}))
    assert (scenario.period_duration, scenario.slices[0].traffic.axes.cells) == (3600, tuple(CELLS))
    assert_pattern(loads(scenario)[0], MEAN_DAY)


@pytest.mark.parametrize(
    ("content", "setting"),
    [
        (hours(lambda hour: 100 * hour), {"time_format": "%H%M"}),
        (hours(lambda hour: 60 * hour), {"time_unit": "min"}),
        (hours(lambda hour: hour), {"time_unit": 3600}),
        (hours(lambda hour: 45356 + hour / 24), {"time_unit": "d"}),
        (stamped("%Y%m%d%H+0200").replace("time", "when"), {"time_format": "%Y%m%d%H%z"}),
    ],
    ids=range(5),
)
def test_settings_say_what_other_times_mean(write, content, setting):
    assert_pattern(loads(game({"file": write(content), "columns": {"time": "when"}, **setting}))[0], MEAN_DAY)


def every(minutes):
    values = np.arange(1.0, 1440 // minutes + 1)
    clocks = [f"{start // 60}:{start % 60:02}" for start in range(0, 1440, minutes)]
    return csv(pd.DataFrame({"cell": "a", "time": clocks, "users": values})), values[:, None]


@pytest.mark.parametrize(
    ("minutes", "interval", "merged"), [(15, None, 1), (15, 3600, 4), (5, None, 3), (10, None, 2), (360, None, 1)]
)
def test_a_period_is_the_tables_step_but_at_least_a_quarter_of_an_hour(write, minutes, interval, merged):
    content, values = every(minutes)
    scenario = scpf_env.load_scenario(game({"file": write(content), "interval": interval}))
    assert scenario.period_duration == 60 * minutes * merged
    assert_pattern(loads(scenario)[0], values.reshape(-1, merged, 1).mean(axis=1))


def test_a_table_without_cells_gives_every_sector_its_day(write):
    source = game({"file": write(csv(LONG[LONG["cell"] == "oak"].drop(columns="cell")))})
    assert_pattern(loads(source | {"network": {"kind": "queueing", "sectors": 2}})[0], MEAN_DAY[:, [0, 0]])


def test_the_pattern_is_of_the_load_whatever_the_sojourns_and_routing(write):
    source = game({"file": write(csv(LONG))}, mean_sojourn=[30, 20, 25], routing=ROUTING)
    assert_pattern(loads(source)[0], MEAN_DAY)
    simulator = scpf_env.Simulator(source, 300, seed=0)
    simulator.reset(admission=np.ones((1, 3)), time=9 * 3600 + 1800)
    [by_sector] = run(simulator, np.ones((1, 3)), 10, ["sector_load"])
    assert_mean(by_sector[:, 0], 200 * MEAN_DAY[9] / MEAN_DAY.sum(axis=1).mean())


def test_routing_that_cannot_produce_the_pattern_is_reported(write):
    """Half of a's users go on to b, and half of b's to c. So 100 : 10 : 5 becomes 100 : 50 : 25."""
    file = write("cell,0,12\na,100,100\nb,10,10\nc,5,5\n")
    with pytest.warns(DataWarning, match=r"routing cannot produce this pattern.*'b'.* 29.8% of the load"):
        found = loads(game({"file": file}, routing=[[0, 0.5, 0], [0, 0, 0.5], [0, 0, 0]]))
    assert_pattern(found[0], [[100, 50, 25]] * 2)


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 10**6))
def test_the_mean_load_is_kept_under_any_routing(write, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.lognormal(0, 2, (5, 4)), pd.Index(list("abcde"), name="cell"), [0, 6, 12, 18])
    routing = rng.dirichlet(np.ones(6), 5)[:, :5]
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        found = loads(game({"file": write(table.to_csv())}, routing=routing, mean_sojourn=rng.uniform(1, 90, 5)))
    assert found.sum(axis=2).mean() == pytest.approx(200)


def test_slices_are_matched_by_their_cells_names(write):
    other = write(WIDE.loc[["ash", "oak"]].to_csv(), "other.csv")
    with pytest.warns(DataWarning, match=r"slices\[1\].traffic: these rows lack 'elm'"):
        found = loads(game({"file": write(csv(LONG))}, {"file": other}))
    assert_pattern(found[0], MEAN_DAY)
    assert_pattern(found[1], MEAN_DAY * [1, 0, 1])


def test_vectors_and_matrices_are_matched_by_the_cells_names_too(write):
    order = ["ash", "oak", "elm"]
    routing = pd.DataFrame(ROUTING, CELLS, CELLS).loc[order, order]
    sojourn = {"file": write("stay,cell\n25,ash\n99,fir\n30,oak\n20,elm\n", "stay.csv"), "column": "stay"}
    for save in (routing.to_csv, routing.to_parquet):
        source = game({"file": write(csv(LONG))}, routing=write(save(), "routing"), mean_sojourn=sojourn)
        [slice_] = scpf_env.load_scenario(source).slices
        assert slice_.mean_sojourn == (30, 20, 25) and np.array_equal(slice_.routing, ROUTING)
    with pytest.raises(ValueError, match="but not 'elm'"):
        loads(game({"file": write(csv(LONG))}, mean_sojourn=write("ash,1\noak,2\nfir,3\n", "stay.csv")))


def test_rows_of_several_kinds_must_be_chosen_or_added_up(write):
    video = LONG.assign(service="video", users=LONG["users"][::-1].to_numpy())
    file = write(csv(pd.concat([LONG.assign(service="voice"), video])))
    with pytest.raises(ValueError, match="differ in column 'service'") as refusal:
        loads(game({"file": file}))
    remedy = tomllib.loads(re.search("where = {.*}", str(refusal.value))[0])
    found = loads(game({"file": file, **remedy}, {"file": file, "repeated_times": "sum"}))
    assert_pattern(found[0], MEAN_DAY)
    assert_pattern(found[1], MEAN_DAY + MEAN_DAY[::-1, ::-1])


def test_a_cell_may_be_named_by_two_columns_and_chosen_from_a_list(write):
    file = write(csv(LONG.assign(site=[7, 7, 8] * 48, cell=[1, 2, 1] * 48)))
    with pytest.raises(ValueError, match=r"differ in column 'site'.*columns.cell"):
        loads(game({"file": file}))
    scenario = scpf_env.load_scenario(game({"file": file, "columns": {"cell": ["site", "cell"]}}))
    assert scenario.slices[0].traffic.axes.cells == ("7/1", "7/2", "8/1")
    assert_pattern(loads(game({"file": write(csv(LONG)), "where": {"cell": ["ash", "oak"]}}))[0], MEAN_DAY[:, [0, 2]])


def test_a_typed_table_keeps_its_cells_names(write):
    frame = LONG.assign(cell=["NA", "1", "1.0"] * 48)
    for content in (frame.to_parquet(), workbook(kpi=frame)):
        assert scpf_env.load_scenario(game({"file": write(content)})).slices[0].traffic.axes.cells == ("NA", "1", "1.0")


def test_gaps_and_repeats_are_dealt_with_and_reported(write, capsys, tmp_path):
    table = LONG.astype({"users": object})
    table.loc[0, "users"] = "NIL"  # oak at 0:00 of the first day
    table = table.drop([3 * 5 + 1, 3 * 29 + 1])  # elm at 5:00 of both days
    table = pd.concat([table, LONG.loc[[2]].assign(users=LONG["users"][2] + 4)])  # ash at 0:00 again
    expected = MEAN_DAY.copy()
    expected[0] += [8, 0, 1]
    expected[5, 1] = MEAN_DAY[[4, 6], 1].mean()
    file = write(csv(table))
    assert_pattern(loads(game({"file": file}))[0], expected)

    expected[0, 0] /= 2
    expected[5, 1] = 0
    assert_pattern(loads(game({"file": file, "gaps": "zero"}))[0], expected)

    scpf_env.save_scenario(game({"file": file}), tmp_path / "day.toml")
    assert main(["check", str(tmp_path / "day.toml"), "--no-draw"]) == 0
    said = capsys.readouterr().out
    assert "1 of 142 values repeat a cell and time (1 with another number), and are averaged" in said
    assert "3 of 144 values are missing; each mean is over the days that have one, and 1 with none are inter" in said


@pytest.mark.parametrize(
    ("content", "message", "periods"),
    [
        (csv(ONE_DAY[ONE_DAY["hour"].between(8, 17)]), "no cell has a value for 00:00 to 08:00, 18:00 to 24:00", 10),
        (csv(LONG[LONG["time"].dt.hour == 0]), "the same all day", 1),
        (csv(LONG.drop(range(1, 144, 7))), 'set gaps = "zero"', 24),
        (csv(pd.concat([ONE_DAY, ONE_DAY.assign(users=1)])), "72 with another number.*are averaged", 24),
        (csv(LONG) + ",oak,5\n", "lack of a cell or a time: 1 of the rows, the first on line 146", 24),
        (csv(LONG.replace("ash", "Total")), "'Total' is taken for a cell", 24),
    ],
    ids=range(6),
)
def test_a_doubtful_table_gives_a_warning(write, content, message, periods):
    with pytest.warns(DataWarning, match=message):
        assert scpf_env.load_scenario(game({"file": write(content)})).num_periods == periods


@pytest.mark.parametrize(
    ("content", "setting", "message"),
    [
        (csv(LONG.assign(volume=1.5)), {}, "could be in column 'users' or 'volume'; set columns.value"),
        ("time,101,102\n0:00,1,2\n1:00,3,4\n", {}, "'101' or '102'.*melt"),
        (csv(LONG.drop(columns="users")), {}, "no counter found"),
        ("cell,users\na,1\nb,2\n", {}, "no times found"),
        (csv(LONG.assign(users=0)), {}, "every value is 0"),
        (csv(LONG) + "2024-03-07 00:00,oak,-1\n", {}, "line 146, column 'users'.*negative"),
        (csv(LONG) + "2024-03-07 00:00,oak,12x\n", {}, "line 146, column 'users'"),
        (csv(LONG) + "2024-03-07 25:61,oak,1\n", {}, "line 146, column 'time'.*not a time"),
        ("cell,slot,users\na,0,1\na,95,2\n", {}, "not an hour from 0 to 24; set time_unit"),
        ("cell,hour,users\na,900,1\na,945,2\n", {}, "digits of a clock"),
        ("cell,time,users\na,9.30,1\na,9.45,2\n", {}, "write 9:45"),
        ("cell,time,users\na,0.25,1\na,0.5,2\n", {}, "part of a day or of an hour"),
        ("cell,2019,2020\na,1,2\n", {}, "not an hour"),
        (csv(LONG), {"where": {"cell": "fir"}}, "choose from 'oak', 'elm', 'ash'"),
        (csv(LONG), {"interval": 900}, "3600 s apart"),
        (csv(LONG), {"interval": 5000}, r"traffic.interval: must be seconds"),
        (csv(LONG), {"mean_users": 0}, r"traffic.mean_users"),
        (csv(LONG), {"columns": {"value": "time"}}, "no times found"),
        ("cell,0,12\n" + "".join(f"c{k},1,2\n" for k in range(2001)), {}, "2,001 cells.*where"),
    ],
    ids=range(19),
)
def test_a_flawed_table_is_refused(write, content, setting, message):
    with pytest.raises(ValueError, match=rf"^slices\[0\]\.(?=traffic).*{message}"):
        scpf_env.load_scenario(game({"file": write(content), **setting}))


def test_tables_that_do_not_fit_together_are_refused(write):
    hourly = {"file": write(csv(LONG))}
    for source, message in [
        (game(hourly, {"file": write(csv(LONG.assign(cell=[1, 2, 3] * 48)), "b.csv")}), "none of the cells"),
        (game(hourly, {"file": write(WIDE[[0, 12]].to_csv(), "c.csv")}), "set interval = 43200"),
        (game(hourly, mean_sojourn=[1, 2]), r"mean_sojourn: has length 2, but slices\[0\].traffic gives 3"),
        (game(hourly, arrival_rate=1), "takes the place of arrival_rate"),
        (game(hourly, routing=0.5), "routing: row 0 sums to 1.5"),
    ]:
        with pytest.raises(ValueError, match=message):
            scpf_env.load_scenario(source)


def test_a_scenario_is_saved_by_the_files_name_and_pickled_with_its_content(write, tmp_path):
    file = write(csv(LONG))
    scenario = scpf_env.load_scenario(game({"file": file, "where": {"cell": ["oak", "ash"]}}))
    for name in ("day.toml", "day.json"):
        scpf_env.save_scenario(scenario, tmp_path / name)
        assert scpf_env.load_scenario(tmp_path / name) == scenario
    write(csv(LONG.assign(users=1)))
    assert scpf_env.load_scenario(tmp_path / "day.toml") != scenario
    (tmp_path / "data.csv").unlink()
    assert_pattern(loads(pickle.loads(pickle.dumps(scenario)).replace(sharing="ss"))[0], MEAN_DAY[:, [0, 2]])


def test_the_command_line_changes_the_load_and_the_interval(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    main(["init", "--kind", "traffic"])
    capsys.readouterr()
    changes = ["--set", "slices.0.traffic.mean_users=90", "--set", "slices.all.traffic.interval=7200"]
    assert main(["check", "scenario.toml", "--json", "--no-draw", *changes]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert [row["offered_load"] for row in facts["slices"]] == pytest.approx([90, 40])
    assert np.shape(facts["slices"][0]["period_load"]) == (len(facts["times"]), len(facts["cells"])) == (12, 9)


def test_a_family_draws_the_load_and_reads_its_table_once(write, tmp_path):
    family = scpf_env.load_family(game({"file": write(csv(LONG)), "mean_users": {"uniform": [100, 300]}}))
    (tmp_path / "data.csv").unlink()
    draws = [family.draw(seed) for seed in range(3)]
    assert len({draw.slices[0].traffic.mean_users for draw in draws}) == 3
    for draw in draws:
        assert_pattern(loads(draw)[0] * 200 / draw.slices[0].traffic.mean_users, MEAN_DAY)
