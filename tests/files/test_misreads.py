"""Files that are easily taken for something else: each is read rightly, or refused."""

import numpy as np
import pandas as pd
import pytest

import scpf_env
from scpf_env.importers.arrays import read_array
from scpf_env.importers.settings import ArrayFile, SiteTable, TraceMobility
from scpf_env.importers.sites import read_sites
from scpf_env.importers.traces import read_trace
from tests.files.test_other_formats import geojson, geopackage, parquet, workbook

BODY = "elm-a,0.1,0.2,0.3,0.4\nelm-b,0.2,0.4,0.5,0.3\noak-a,0.1,0.1,0.2,0.6\n"


def sheet(frame):
    return workbook(only=frame)


def vector(file, **settings):
    return read_array(ArrayFile(file=file, **settings), 1).tolist()


@pytest.mark.parametrize(
    "header",
    [
        "cell,0,1,2,3",
        "Cell ID,6,12,18,24",
        "anything,1,2,3,4",
        ",0,1,2,3",
        "anything,0,6,12,18",
        "anything,8,10,12,14",
        "Traffic by hour\n\ncell,0,1,2,3",
        "anything,0:00,6:00,12:00,18:00",
        "anything,2024-03-05 00:00,2024-03-05 01:00,2024-03-05 02:00,2024-03-05 03:00",
    ],
)
def test_a_header_of_numbers_or_times_is_a_header(write, header):
    file = write(f"{header}\n{BODY}")
    assert vector(file, column=4) == vector(file, column=header.split(",")[3]) == [0.3, 0.5, 0.2]


@pytest.mark.parametrize("save", [lambda frame: frame.to_csv(index=False), parquet, sheet])
def test_a_header_of_numbers_is_a_header_in_every_format(write, save):
    frame = pd.DataFrame({"cell": [101, 205, 103], "8": [0.3, 0.5, 0.2], "9": [1, 2, 3]})
    assert vector(write(save(frame)), column="8") == vector(write(save(frame[["cell", "8"]]))) == [0.3, 0.5, 0.2]


def test_a_first_row_of_data_is_no_header(write):
    assert vector(write("north,1,2,3\nsouth,4,5,6\n"), column=2) == [1, 4]
    assert vector(write("north,100,200,300,400\nsouth,4,5,6,7\n"), column=2) == [100, 4]


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("time,traffic\n2024-03-05 00:00,0.1\n2024-03-05 01:00,0.2\n", {}),
        ("time,traffic\n2024-03-05 00:00,0.1\n2024-03-05 01:00,0.2\n", {"column": "traffic"}),
        ("9:30,0.1\n9:45,0.2\n10:00,0.4\n", {}),
        ("2024-03-05,0.1\n2024-03-06,0.2\n", {}),
        ("hour,traffic\n0,0.1\n1,0.2\n", {}),
        ("t,traffic\n0,0.1\n1,0.2\n2,0.4\n", {}),
        ("cell,hour,traffic\na,0,0.1\nb,0,0.2\na,1,0.2\nb,1,0.3\n", {"column": "traffic"}),
        ("9:30,9:45,10:00\n0.1,0.2,0.4\n", {}),
        ("cell,9:30,9:45,10:00\na,0.1,0.2,0.4\n", {}),
        ("hour,0,1,2\ntraffic,0.1,0.2,0.4\n", {}),
        (parquet(pd.DataFrame({"when": pd.date_range("2024", periods=3, freq="h"), "traffic": [1, 2, 4]})), {}),
        (parquet(pd.DataFrame({"hour": [7, 8, 9], "traffic": [1, 2, 4]})), {}),
    ],
    ids=range(12),
)
def test_times_are_never_sectors(write, content, settings):
    with pytest.raises(ValueError, match=r"are times, .* not sectors.* traffic = "):
        vector(write(content), **settings)


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("sector,rate,measured\nnorth,0.4,2024-03-05 10:00\nsouth,0.2,2024-03-06 11:00\n", {"column": "rate"}),
        ("sector,hour,rate\n101,8,0.4\n102,18,0.2\n", {"column": "rate"}),
        ("time,rate\n20,0.4\n30,0.2\n", {"column": "rate"}),
        ("310-1-12,0.4\n310-1-13,0.2\n", {}),
        ("cell,rate\n12:01,0.4\n12:02,0.2\n", {}),
    ],
)
def test_sectors_may_have_times_beside_them_or_names_like_times(write, content, settings):
    assert vector(write(content), **settings) == [0.4, 0.2]


MASTS = "ID;DG_LAT;MN_LAT;SC_LAT;NS;DG_LON;MN_LON;SC_LON;EW\n1;47;10;5;S;0;20;11,5;W\n2;47;10;35;S;0;20;50;W\n"
PARTS = {"latitude": ["DG_LAT", "MN_LAT", "SC_LAT", "NS"], "longitude": ["DG_LON", "MN_LON", "SC_LON", "EW"]}


def test_degrees_minutes_and_seconds_are_read_from_their_columns(write):
    decimal = [(-47 - 10 / 60 - 5 / 3600, -20 / 60 - 11.5 / 3600), (-47 - 10 / 60 - 35 / 3600, -20 / 60 - 50 / 3600)]
    expected = read_sites(SiteTable(file=write("lat,lon\n" + "".join(f"{a},{b}\n" for a, b in decimal))))
    signed = MASTS.replace(";47;", ";-47;").replace(";0;", ";-0;")
    for content, columns in ((MASTS, PARTS), (signed, {role: parts[:3] for role, parts in PARTS.items()})):
        found = read_sites(SiteTable(file=write(content), columns=columns))
        assert found.origin == pytest.approx(expected.origin, abs=1e-9) and not found.warnings
        np.testing.assert_allclose(found.xy, expected.xy, atol=1e-4)


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (MASTS, {}, "degrees, minutes, seconds and hemisphere, give each a list"),
        (MASTS, {"latitude": "DG_LAT", "longitude": "DG_LON"}, "'DG_LAT' holds whole degrees, and 'MN_LAT'"),
        ("lat_deg,lon_deg,lat_min,lon_min\n47,3,10.5,20.1\n", {"latitude": 1, "longitude": 2}, "holds whole degrees"),
        ("lat,ns,lon,ew\n47.1,N,3.2,W\n", {}, "'ew' may be the hemisphere of 'lon'"),
        (MASTS.replace(";35;", ";75;"), PARTS, "line 3, column 'SC_LAT'"),
        (MASTS.replace("50;W", "50;X"), PARTS, "line 3, column 'EW'"),
        ("id,lat,lon\n1,47°10'5N,3°20'11E\n", {}, "line 2"),
    ],
)
def test_a_part_of_an_angle_is_never_dropped(write, content, columns, message):
    with pytest.raises(ValueError, match=message):
        read_sites(SiteTable(file=write(content), columns=columns))


def test_whole_degrees_do_not_pass_in_silence(write):
    [warning] = read_sites(SiteTable(file=write("lat,lon\n47,3\n47,3\n47,3\n"))).warnings
    assert "whole degrees" in warning
    with pytest.raises(ValueError, match="whole degrees"):
        read_trace(TraceMobility(file=write("time,lat,lon\n0,47,3\n10,47,3\n")))


def test_a_trace_may_have_degrees_and_minutes(write):
    file = write("time,lat,lat_min,lon,lon_min\n0,47,6,3,30\n60,47,6.6,3,30\n")
    trace = read_trace(TraceMobility(file=file, columns={"latitude": [2, 3], "longitude": [4, 5]}))
    np.testing.assert_allclose([trace.points.north, trace.points.east], [[47.1, 47.11], [3.5, 3.5]])


def walks(users):
    rows = [(user, 10 * k, 9 + u / 100, 47 + k / 7000) for u, user in enumerate(users) for k in range(3)]
    return pd.DataFrame(rows, columns=["user", "time", "lon", "lat"])


@pytest.mark.parametrize("save", [parquet, sheet, geojson, geopackage])
def test_a_typed_file_keeps_its_names(write, save):
    trace = read_trace(TraceMobility(file=write(save(walks(["NA", "1", "1.0", "Sum", "null"])))))
    assert (trace.users, trace.incomplete_rows) == (5, 0)


def test_a_data_frame_keeps_its_names():
    slice_ = {"share": 1, "btd_target": 1, "arrival_rate": 1, "mobility": walks(["NA", "1", "1.0", "Sum"])}
    scenario = scpf_env.load_scenario({"network": {"kind": "cellular"}, "slices": [slice_]})
    assert scenario.slices[0].mobility.trace.users == 4


def test_long_numbers_stay_distinct_names_beside_a_missing_one(write):
    frame = walks([0, 1, 2])
    frame["user"] = pd.array(np.repeat(np.array([2**60, 2**60 + 1, None]), 3), "Int64")
    trace = read_trace(TraceMobility(file=write(parquet(frame))))
    assert (trace.users, trace.incomplete_rows) == (2, 3)


@pytest.mark.parametrize("save", [parquet, sheet])
def test_typed_numbers_have_no_decimal_mark_to_mistake(write, save):
    frame = pd.DataFrame({"site": ["NA", "b"], "x": [1.234, 500.125], "y": [0, 300]})
    file = write(save(frame))
    assert read_sites(SiteTable(file=file, decimal=",")).xy.tolist() == [[1.234, 0], [500.125, 300]]
    assert read_sites(SiteTable(file=file, where={"site": "NA"}, coordinates="metres")).xy.tolist() == [[1.234, 0]]
    assert vector(write(save(frame[["site", "x"]][::-1].replace("NA", "a"))), decimal=",") == [500.125, 1.234]


def test_a_workbook_may_have_notes_but_no_totals(write):
    frame = pd.DataFrame({"site": ["a", "# moved in May", "b"], "x": [0, None, 500], "y": [0, None, 300]})
    assert read_sites(SiteTable(file=write(sheet(frame)))).xy.tolist() == [[0, 0], [500, 300]]
    frame.loc[3] = ["Total", 500, 300]
    with pytest.raises(ValueError, match="line 7: 'Total' begins a row of totals"):
        read_sites(SiteTable(file=write(sheet(frame))))
