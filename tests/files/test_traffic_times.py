"""A table's hours are those of its own clock."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from scpf_env.importers.columns.dates import date_ranks
from tests.files.test_traffic import CELLS, LONG, MEAN_DAY, ONE_DAY, csv, hours, stamped
from tests.files.test_traffic_gaps import counters


def says_utc(day):
    return any("hours are those of UTC" in remark for remark in day.remarks)


ZONES = ["+01:00", "-0500", "+05", " -05:00", " EST", " CEST", " MESZ", " UTC+8", " GMT+08:00", " Europe/Berlin"]
ZONES += [" +0100 CET", " (CET)", "+01:00[Europe/Paris]", " America/Argentina/Buenos_Aires"]


@pytest.mark.parametrize("time_format", [None, "ISO8601", "mixed", "%Y-%m-%dT%H:%M%z", "%Y-%m-%dT%H:%M %Z"])
@pytest.mark.parametrize("zone", [*ZONES, "Z", " UTC", "+00:00"])
def test_a_zone_never_moves_the_hours_and_only_utc_is_remarked_on(write, zone, time_format):
    day = counters(write(stamped(f"%Y-%m-%dT%H:%M{zone}")), time_format=time_format)
    np.testing.assert_allclose(day.values, MEAN_DAY)
    assert says_utc(day) == (zone not in ZONES)


@pytest.mark.parametrize(
    ("written", "time_format"),
    [
        ("%a %b %d %H:%M:%S EDT %Y", "%a %b %d %H:%M:%S %Z %Y"),
        ("%a %b %d %H:%M:%S -0400 %Y", None),
        ("%H:%M+0200 %d-%m-%Y", "%H:%M%z %d-%m-%Y"),
        ("%m/%d/%Y %I:%M %p PST", "%m/%d/%Y %I:%M %p %Z"),
        ("%m/%d/%Y %I:%M %p PST", None),
        ("%Y%m%dT%H%M%S-0500", "ISO8601"),
        ("%Y%m%dT%H%M%S-0500", None),
    ],
)
def test_a_zone_may_stand_anywhere_in_a_format(write, written, time_format):
    day = counters(write(stamped(written)), time_format=time_format, columns={"time": "time"})
    np.testing.assert_allclose(day.values, MEAN_DAY)


@pytest.mark.parametrize("time_format", [None, "ISO8601", "%Y-%m-%d %H:%M:%S%z"])
def test_the_hours_stay_when_summer_time_begins(write, time_format):
    stamps = pd.date_range("2024-03-30", "2024-04-01 23:00", freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"time": stamps, "users": stamps.hour + 1})
    for content in (csv(frame), frame.to_parquet()):
        day = counters(write(content), time_format=time_format)
        assert day.values[:, 0].tolist() == list(range(1, 25)) and not day.warnings


UNIX = LONG.assign(time=LONG["time"].astype("datetime64[s]").astype(int))


@pytest.mark.parametrize(
    ("content", "setting"),
    [
        (lambda: csv(UNIX), {}),
        (lambda: csv(UNIX), {"time_unit": "s"}),
        (lambda: csv(LONG.rename(columns={"time": "time (UTC)"})), {}),
        (lambda: LONG.assign(time=LONG["time"].dt.tz_localize("UTC")).to_parquet(), {}),
        (lambda: stamped("%Y%m%dT%H%M%SZ"), {}),
    ],
    ids=range(5),
)
def test_a_table_that_knows_only_utc_says_so(write, content, setting):
    day = counters(write(content()), **setting)
    np.testing.assert_allclose(day.values, MEAN_DAY)
    assert says_utc(day)


@pytest.mark.parametrize(
    ("written", "time_format"),
    [
        (lambda hour: f"{hour or 24}:00", "%H:%M"),
        (lambda hour: 100 * (hour or 24), "%H%M"),
        (lambda hour: f"05.03.2024 {hour or 24}:00", "%d.%m.%Y %H:%M"),
        (lambda hour: str(pd.Timedelta(hours=hour or 24)), None),
    ],
    ids=range(4),
)
def test_24_00_is_midnight_in_any_format(write, written, time_format):
    day = counters(write(hours(written)), time_format=time_format, columns={"time": "when"})
    np.testing.assert_allclose(day.values, MEAN_DAY)


@pytest.mark.parametrize("formats", [("h:mm", "[h]:mm:ss"), ("[h]:mm", "[h]:mm"), ("h:mm", "h:mm")], ids=str)
@pytest.mark.parametrize("form", ["wide", "long", "long, with dates"])
def test_a_workbooks_durations_and_24_00_are_times_of_day(write, form, formats):
    """Excel holds a time as a part of a day. It gives a typed 24:00 the format of a duration."""
    times = [(hour or 24) / 24 for hour in range(24)]
    users = MEAN_DAY.astype(int).tolist()
    book = openpyxl.Workbook()
    if form == "wide":
        rows = [["cell", *times], *([cell, *own] for cell, *own in zip(CELLS, *users, strict=True))]
    else:
        rows = [["time", "cell", "users"]]
        rows += [[times[hour], cell, int(value)] for hour, cell, value in ONE_DAY.itertuples(index=False)]
    if form == "long, with dates":
        rows = [["date", *rows[0]], *([f"2024-03-0{day}", *row] for day in (5, 6) for row in rows[1:])]
    for row in rows:
        book.active.append(row)
    for cell in (cell for row in book.active for cell in row if isinstance(cell.value, float)):
        cell.number_format = formats[cell.value == 1]
    book.save(content := io.BytesIO())

    for gaps in (None, "zero"):
        day = counters(write(content.getvalue()), gaps=gaps)
        assert day.values.tolist() == users and not day.warnings


@pytest.mark.parametrize(
    ("dates", "ranks"),
    [
        (["01/02/2031", "31/01/2031", "01/02/2031"], [1, 0, 1]),
        (["1.3.31", "28.2.31"], [1, 0]),
        (["02/01/2031", "01/12/2030"], [1, 0]),
        (["1 Feb 2031", "31 Jan 2031"], [1, 0]),
        (["Monday", "Friday", "Monday"], [0, 1, 0]),
    ],
)
def test_dates_are_put_in_order(dates, ranks):
    assert date_ranks(dates).tolist() == ranks
