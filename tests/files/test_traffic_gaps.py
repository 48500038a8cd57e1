"""What becomes of the values that a table of traffic lacks."""

import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import scpf_env
from scpf_env.importers.settings import SiteTable, TrafficTable
from scpf_env.importers.sites import read_sites
from scpf_env.importers.traffic import read_counters
from scpf_env.scenario import DataWarning
from tests.files.test_traces import CLEAN, read
from tests.files.test_traffic import CELLS, assert_pattern, csv, game, loads

pytestmark = pytest.mark.filterwarnings("error::scpf_env.scenario.DataWarning")

WEEK = np.random.default_rng(0).integers(10, 90, (7, 24, 3)).astype(float)  # by day, hour and cell


def table(values, start="2031-01-29", freq="h"):
    """The long form of (days, times, cells). The week runs into a new month, so that its dates do not sort as text."""
    cells = values.shape[-1]
    stamps = pd.date_range(start, periods=values.size // cells, freq=freq)
    return pd.DataFrame({"time": stamps.repeat(cells), "cell": CELLS[:cells] * len(stamps), "users": values.ravel()})


def counters(file, **setting):
    return read_counters(TrafficTable(file=file, **setting))


def by_cell(day):
    return day.values[:, [day.cells.index(cell) for cell in CELLS]]


def hour_ending(frame):
    """Hours from 1 to 24 beside a date."""
    return frame.assign(date=frame["time"].dt.date, hour=frame["time"].dt.hour + 1).drop(columns="time")


LAYOUTS = {
    "timestamps": csv,
    "day first, shuffled": lambda frame: csv(frame.sample(frac=1, random_state=0), date_format="%d/%m/%Y %H:%M"),
    "date and clock": lambda frame: csv(frame.assign(date=frame["time"].dt.date, time=frame["time"].dt.time)),
    "parquet": lambda frame: frame.to_parquet(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("busy_nights", [[], [0], [3], [6], [0, 1, 2, 4, 5, 6]], ids=str)
def test_zero_rows_may_be_left_out_when_no_cell_has_traffic(write, layout, busy_nights):
    week = WEEK.copy()
    quiet = np.setdiff1d(range(7), busy_nights)
    week[quiet, :6] = week[quiet, 22:] = 0
    day = counters(write(LAYOUTS[layout](table(week).query("users > 0"))), gaps="zero")
    np.testing.assert_allclose(by_cell(day), week.mean(axis=0))
    assert not day.warnings
    assert day.remarks[-1] == f"{(week == 0).sum()} of 504 values are missing, and count as 0"


@settings(max_examples=30, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 10**6), days=st.integers(1, 6), share=st.floats(0.15, 0.9), times=st.sampled_from([24, 96]))
def test_a_table_without_its_zeros_equals_the_one_with_them_or_warns_of_its_ends(write, seed, days, share, times):
    rng = np.random.default_rng(seed)
    values = rng.integers(1, 50, (days, times, 3)) * (rng.random((days, times, 3)) < share)
    values[:, times // 2 : times // 2 + 2] = 5  # so that every day and cell has a row
    day = counters(write(csv(table(values, freq=f"{1440 // times}min").query("users > 0"))), gaps="zero")
    if day.warnings:
        assert not (values[0, 0].any() and values[-1, -1].any())
    else:
        found = by_cell(day)
        np.testing.assert_allclose(found / found.sum(), values.sum(axis=0) / values.sum())


def test_hours_that_run_to_24_may_lack_their_zeros_too(write):
    week = WEEK.copy()
    week[[0, 1, 2, 4, 5], :5] = week[2, 23] = 0
    day = counters(write(csv(hour_ending(table(week)).query("users > 0"))), gaps="zero")
    np.testing.assert_allclose(by_cell(day), np.roll(week.mean(axis=0), 1, axis=0))
    assert not day.warnings


def test_a_slice_has_no_traffic_at_the_times_that_its_rows_lack(write):
    office = np.zeros_like(WEEK)
    office[:5, [9, 15]] = WEEK[:5, [9, 15]]
    office[0, 9] = 0
    rows = pd.concat([table(WEEK).assign(service="video"), table(office).assign(service="office").query("users > 0")])
    file = write(csv(rows))
    slices = [{"file": file, "where": {"service": service}} for service in ("video", "office")]
    found = loads(game(*(slice_ | {"gaps": "zero"} for slice_ in slices)))
    assert_pattern(found[0], WEEK.mean(axis=0))
    assert_pattern(found[1], office.mean(axis=0))


def test_times_that_are_interpolated_for_a_slice_name_the_setting(write):
    daytime = table(WEEK).query("time.dt.hour >= 6")
    with pytest.warns(DataWarning) as caught:
        loads(game({"file": write(csv(table(WEEK)))}, {"file": write(csv(daytime), "day.csv")}))
    assert len(caught) == 2
    assert all("day.csv" in str(w.message) and 'gaps = "zero"' in str(w.message) for w in caught)


def test_times_that_where_leaves_out_are_no_gaps(write):
    frame = hour_ending(table(WEEK))
    day = counters(write(csv(frame)), gaps="zero", where={"hour": [17, 18]})
    assert day.times == (17 * 3600, 18 * 3600)
    np.testing.assert_allclose(day.values, WEEK.mean(axis=0)[16:18])


def test_interval_gives_the_step_that_too_few_rows_cannot_show(write):
    day = counters(write("cell,time,users\na,9:00,4\na,15:00,8\n"), gaps="zero", interval=3600)
    assert day.values[:, 0].tolist() == [{9: 4, 15: 8}.get(hour, 0) for hour in range(24)]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_export_that_begins_and_ends_within_a_day_has_no_zeros_beyond_its_ends(write, layout):
    week = WEEK.copy()
    week[0, :14] = week[-1, 10:] = np.nan
    day = counters(write(LAYOUTS[layout](table(week).dropna())), gaps="zero")
    np.testing.assert_allclose(by_cell(day), np.nanmean(week, axis=0))
    [warning] = day.warnings
    assert "begins at 14:00 on its first day and ends at 09:00 on its last day" in warning

    # A table that writes its zeros leaves no doubt.
    week[3, 3, 0] = 0
    assert not counters(write(LAYOUTS[layout](table(week).dropna())), gaps="zero").warnings


def test_moments_that_no_cell_has_count_as_gaps_without_the_setting_too(write):
    week = WEEK.copy()
    week[1:, :6] = np.nan
    [warning] = counters(write(csv(table(week).dropna()))).warnings
    assert warning.startswith("108 of 504 values are missing") and 'gaps = "zero"' in warning


def test_times_that_drift_from_day_to_day_are_no_gaps(write):
    day = counters(write(csv(table(np.full((7, 205, 1), 3.0), freq="7min"))))
    assert not day.warnings and (day.values == 3).all()


@pytest.mark.parametrize("interval", [None, 6 * 3600])
@pytest.mark.parametrize("written_as", ["empty cells", "no rows"])
def test_a_cell_that_sleeps_every_night_gives_a_warning_however_short_the_night(write, written_as, interval):
    week = WEEK.copy()
    week[:, 3, 1] = np.nan  # 1.4% of the table
    file = write(csv(table(week) if written_as == "empty cells" else table(week).dropna()))
    [warning] = counters(file, interval=interval).warnings
    assert "'elm' has no value on any day (03:00 to 04:00)" in warning and 'gaps = "zero"' in warning
    assert not counters(file, interval=interval, gaps="skip").warnings
    np.testing.assert_allclose(counters(file, gaps="zero").values, np.nan_to_num(week).mean(axis=0))


@pytest.mark.parametrize("header", ["cell,0,1,2", "cell;00:00;12:00", "time,101,102", "time,cell,users"])
def test_a_table_with_only_a_header_is_said_to_have_no_rows(write, header):
    with pytest.raises(ValueError, match="no rows of data"):
        counters(write(f"{header}\n"))


ERRORS = ["#DIV/0!", "#N/A", "#NAME?", "#GETTING_DATA", "#####", "Err:502", "NIL"]
ERRORS += ["#NV", "#WERT!", "Fehler:502", "#¡VALOR!", "#¿NOMBRE?", "#N/D", "#I/T", "#YOK", "#HIÁNYZIK"]
ERRORS += ["#Н/Д", "#ДЕЛ/0!", "#ΔΙΑΙΡ./0!", "#NENÍ_K_DISPOZICI"]


@pytest.mark.parametrize("error", ERRORS)
def test_an_error_value_is_a_gap_and_is_counted(write, error):
    week = WEEK[:2].copy()
    week[0, :, 0] = week[1, 5] = np.nan  # the whole first row of the wide form, and a moment of every cell
    week[1, 5, 0] = 7
    long = table(week).astype({"users": object}).fillna(error)
    wide = (
        hour_ending(long).pivot(index=["date", "cell"], columns="hour", values="users").rename(columns=lambda h: h - 1)
    )
    wide = wide.reindex(CELLS, level="cell")
    for content in (csv(long), csv(long[["users", "cell", "time"]], sep=";"), wide.to_csv()):
        day = counters(write(content), gaps="skip")
        np.testing.assert_allclose(by_cell(day), np.nanmean(week, axis=0))
        assert day.remarks[-1].startswith("26 of 144 values are missing")


def test_error_values_of_a_workbook_are_gaps_even_where_they_fill_its_first_rows(write):
    book = openpyxl.Workbook()
    book.active.append(["time", "cell", "users"])
    for row, (time, cell, users) in enumerate(table(WEEK).itertuples(index=False)):
        book.active.append([time, cell, ("#DIV/0!", "#WERT!")[row % 2] if row < 144 else users])
    book.save(content := io.BytesIO())
    day = counters(write(content.getvalue()), gaps="zero")
    np.testing.assert_allclose(day.values, WEEK[2:].sum(axis=0) / 7)
    assert day.remarks[-1] == "144 of 504 values are missing, and count as 0"


def test_an_error_value_is_no_name_but_a_name_may_begin_as_one_does(write):
    frame = table(WEEK).replace({"cell": {"oak": "#A1", "elm": "#A2", "ash": "#REF!"}}).rename(columns={"cell": "who"})
    day = counters(write(csv(frame)))
    assert day.cells == ("#A1", "#A2")
    assert "lack of a cell or a time: 168 of the rows" in day.warnings[0]


def test_error_values_are_counted_in_traces_and_sites(write):
    assert read(write(CLEAN + "60,bob,#¡VALOR!,350\n#NV,bob,5,5\n")).incomplete_rows == 2
    [warning] = read_sites(SiteTable(file=write("x,y,azimuth\n0,0,90\n500,0,#BEZUG!\n"))).warnings
    assert "'#BEZUG!' in 1 of the rows, the first on line 3" in warning


def test_only_a_doubtful_mark_is_blamed_on_the_decimal_setting(write):
    with pytest.raises(ValueError, match=r"'12x' is not a finite number; correct or remove the row$"):
        counters(write(csv(table(WEEK)) + "2031-02-05 00:00,oak,12x\n"))


def test_a_table_in_which_no_cells_are_found_says_so(write):
    rows = [f"{square}\t{1_900_022_400 + 3600 * hour}\t{square + hour}.5" for square in (3, 4) for hour in range(24)]
    traffic = {"file": write("\n".join(rows), "grid.txt"), "columns": {"time": 2, "value": 3}}
    with (
        pytest.warns(DataWarning, match=r"grid.txt: .*no column of cells was found.*Set columns.cell"),
        pytest.raises(ValueError, match=r"no column of cells was found in .*grid.txt; .*columns.cell.*network.sectors"),
    ):
        scpf_env.load_scenario(game(traffic))
    with warnings.catch_warnings(action="error"):
        scenario = scpf_env.load_scenario(game(traffic | {"columns": {"cell": 1, "time": 2, "value": 3}}))
    assert scenario.num_sectors == 2
