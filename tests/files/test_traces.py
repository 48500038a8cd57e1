import gzip
import re
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from scpf_env.importers.files import delimited, disk
from scpf_env.importers.settings import TraceMobility
from scpf_env.importers.traces import read_trace

CLEAN = """time,user,x,y
0,Zoë,1200.5,3.25
30,Zoë,1210.5,-4.5
60,Zoë,1220.25,-8
0,bob,0.125,300
30,bob,10,350
"""
HEADER, *ROWS = CLEAN.splitlines()
EXPECTED = [(0, 0.125, 300), (30, 10, 350), (0, 1200.5, 3.25), (30, 1210.5, -4.5), (60, 1220.25, -8)]


def read(file, **given):
    return read_trace(TraceMobility(file=file, **given))


def assert_expected(trace):
    np.testing.assert_allclose(np.c_[trace.time, trace.points.east, trace.points.north], EXPECTED, atol=1e-5)
    assert trace.joined.tolist() == [True, False, True, True]


def with_times(*times):
    return re.sub(r"(?m)^\d+", lambda match: times[int(match[0]) // 30], CLEAN)


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "cp932": CLEAN.replace("Zoë", "表").encode("cp932"),
    "stray byte": CLEAN.encode().replace("ë".encode(), b"\xeb", 1),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands points": CLEAN.replace(",", ";").replace(".", ",").replace(";12", ";1.2"),
    "thousands commas": re.sub(r"1(2\d\d\.\d+)", r'"1,\1"', CLEAN),
    "tabs and blanks in labels": CLEAN.replace(",", "\t").replace("bob", "car 3"),
    "preamble of numbers": "0,60,0,1300,-8,350\n" + CLEAN,
    "quoted after a blank": CLEAN.replace(",bob,", ', "bob",', 1),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": "# " + CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace(HEADER, "Time (s),User ID,X [m],Y [m]"),
    "title": "Walks, May 2024\nExported:,2024-05-01\n\n" + CLEAN,
    "units row": CLEAN.replace(HEADER, HEADER + "\ns,,m,m"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "unsorted": "\n".join([HEADER, *ROWS[::-1]]),
    "joined files": CLEAN + CLEAN,
    "minus sign": CLEAN.replace("-", "\u2212"),
    "row numbers": "\n".join(["id,time,vehicle_id,x,y", *(f"{i},{row}" for i, row in enumerate(ROWS))]),
    "minutes": with_times("0", "0.5", "1").replace("time", "time_min"),
    "unix ms": with_times("1700000000000", "1700000030000", "1700000060000"),
    "iso": with_times("2024-03-01T23:59:30", "2024-03-02 00:00", "2024-03-02T00:00:30.000"),
    "summer time": with_times("2024-03-31T01:59:30+01", "2024-03-31T03:00:00+02:00", "2024-03-31T01:00:30Z"),
    "clock": with_times("9:59:30", "10:00:00", "10:00:30"),
    "day first": with_times("31.01.2024 23:59:30", "01.02.2024 00:00:00", "01.02.2024 00:00:30"),
    "month first": with_times("1/31/24 11:59:30 PM", "2/1/24 12:00:00 AM", "2/1/24 12:00:30 AM"),
    "month name": with_times("31 Jan 2024 23:59:30", "01 Feb 2024 00:00:00", "01 Feb 2024 00:00:30"),
    "date apart": "date," + with_times("2024-01-31,23:59:30", "2024-02-01,00:00:00", "2024-02-01,00:00:30"),
    "no header": with_times("2024-03-01 10:00:00", "2024-03-01 10:00:30", "2024-03-01 10:01:00").split("\n", 1)[1],
}


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.parametrize("arrow", [True, False])
def test_a_table_reads_the_same_however_it_was_saved(write, monkeypatch, name, arrow):
    if not arrow:
        monkeypatch.setattr(delimited, "find_spec", lambda _: None)
    assert_expected(read(write(SAVED[name])))


AMBIGUOUS = {
    "unknown user": (CLEAN.replace("user", "who"), "columns.user", {"columns": {"user": "WHO"}}),
    "two users": (
        "device," + CLEAN.replace("\n", "\nd,").removesuffix("d,"),
        "columns.user",
        {"columns": {"user": "user"}},
    ),
    "bare numbers": (
        "\n".join(ROWS).replace("Zoë", "1").replace("bob", "2"),
        "columns.time",
        {"columns": {"time": 1, "user": 2}},
    ),
    "day or month": (
        with_times("01/02/2024 23:59:30", "02/02/2024 00:00:00", "02/02/2024 00:00:30"),
        "date_order",
        {"date_order": "day-first"},
    ),
    "serial dates": (with_times(*(str(45352 + k * 30 / 86400) for k in range(3))), "time_unit", {"time_unit": "d"}),
    "packed dates": (
        with_times("20240301095930", "20240301100000", "20240301100030"),
        "time_format",
        {"time_format": "%Y%m%d%H%M%S"},
    ),
    "hours": (with_times(*(str(k / 120) for k in range(3))), "time_unit", {"time_unit": "h"}),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_an_ambiguous_table_names_the_setting_that_resolves_it(write, name):
    content, setting, fix = AMBIGUOUS[name]
    with pytest.raises(ValueError, match=setting):
        read(write(content))
    assert_expected(read(write(content), **fix))


def test_a_comma_before_three_digits_is_not_guessed_at(write):
    file = write("t\tx\ty\n0\t1,200\t100\n30\t1,300\t200\n")
    with pytest.raises(ValueError, match=r"line 2.*'1,200'.*set decimal"):
        read(file)
    assert read(file, decimal=".").points.east.tolist() == [1200, 1300]
    assert read(file, decimal=",").points.east.tolist() == [1.2, 1.3]


def test_clock_digits_are_not_taken_for_seconds(write):
    file = write("time,x,y\n" + "".join(f"10{k // 4:02}{k % 4 * 15:02},{k}0,0\n" for k in range(12)))
    with pytest.raises(ValueError, match="time_format"):
        read(file)
    assert set(np.diff(read(file, time_format="%H%M%S").time)) == {15}


def test_unlabelled_degrees_need_their_order(write):
    file = write("7;2014-02-01 00:00:00.5+01;POINT(41.88 12.48)\n7;2014-02-01 00:00:15.5+01;POINT(41.881 12.481)\n")
    with pytest.raises(ValueError, match='coordinates = "lat-lon"'):
        read(file)
    points = read(file, coordinates="lat-lon").points
    assert (points.geographic, points.east[0], points.north[0]) == (True, 12.48, 41.88)


def test_swapped_latitude_and_longitude_are_named(write):
    file = write("time,lat,lon\n0,144.96,-37.81\n30,144.961,-37.81\n")
    with pytest.raises(ValueError, match=r"swapped; set columns\.latitude = 'lon'"):
        read(file)
    assert read(file, columns={"latitude": "lon", "longitude": "lat"}).points.north[0] == -37.81


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1210.5", "12x0"), "line 3, column 'x': '12x0'"),
        (CLEAN.replace("1210.5", "1_210"), "line 3"),
        (CLEAN.replace("1200.5", "inf"), "line 2"),
        (CLEAN.replace("1210.5", "1210,5"), "line 3: 5 cells"),
        (CLEAN.replace("1210.5,", ""), "line 3: 3 cells"),
        (CLEAN.replace("0,bob", '0,"bob', 1), "line 5: a quotation mark"),
        (CLEAN.replace(",", ";").replace("1210.5", "1210,5"), "decimal mark"),
        (CLEAN + "Total,,3641,640\n", "line 7"),
        (with_times("2024-03-01T10:00:00Z", "2024-03-01T10:00:30", "2024-03-01T10:01:00Z"), "line 3.*time zone"),
        (re.sub("(user|Zoë|bob),", "", CLEAN), "two places at one time"),
        ("id,t,x,y\n1,0,0,0\n2,5,9,9\n", "differs in every row"),
        (HEADER, "no rows"),
        (b"", "no rows"),
        (b"PK\x03\x04 workbook", "save the table as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "incomplete gzip"),
        ("<routes></routes>", "fcd-output"),
        ("<fcd-export><timestep time='0'>", "broken XML"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><fcd-export/>", "DOCTYPE"),
    ],
)
def test_a_flawed_file_is_refused_at_its_flaw(write, content, message):
    with pytest.raises(ValueError, match=message):
        read(write(content))


def test_gaps_jumps_and_incomplete_or_repeated_rows_are_counted(write):
    rows = [f"{t},{t},0" for t in (0, 10, 20, 30, 530, 540, 550)] + ["560,9000,0", "5,,0", "10,10,0", "20,22,0"]
    trace = read(write("\n".join(["t,x,y", *rows])))
    assert trace.points.east.tolist() == [0, 10, 21, 30, 530, 540, 550, 9000]
    assert (trace.rows, trace.incomplete_rows, trace.repeated_rows) == (11, 1, 2)
    assert (trace.gap_seconds, trace.jump_seconds) == (500, 10)
    assert read(trace.name, max_gap=500, max_speed=1000).joined.all()


@pytest.mark.parametrize("name", ["walks [2]", "walks [2]/*.txt"])
def test_a_folder_or_pattern_holds_one_user_per_file(write, tmp_path, name):
    write("About these walks", "walks [2]/README.md")
    for user in ("Zoë", "bob"):
        rows = [row.replace(f",{user}", "").replace(",", "\t ") + "\t" for row in ROWS if user in row]
        write("\r\n".join(rows), f"walks [2]/{user}.txt")
    assert_expected(read(str(tmp_path / name)))


def test_sumo_vehicles_and_persons_are_users(write):
    steps = "".join(
        f'<timestep time="00:0{int(t) // 60}:{int(t) % 60}"><{"person" if user == "bob" else "vehicle"} '
        f'id="0" x="{x}" y="{y}"/></timestep>'
        for t, user, x, y in (row.split(",") for row in ROWS)
    )
    assert_expected(read(write(gzip.compress(f"<fcd-export>{steps}</fcd-export>".encode()), "fcd.xml.gz")))


def test_sumo_says_in_its_header_when_it_wrote_degrees(write):
    steps = "".join(f'<timestep time="{t}"><vehicle id="a" x="13.4" y="52.5{t}"/></timestep>' for t in ("001", "002"))
    trace = read(write(f'<!-- <fcd-output.geo value="true"/> --><fcd-export>{steps}</fcd-export>'))
    assert trace.points.geographic and trace.points.east[0] == 13.4


@pytest.mark.parametrize("content", ["0 5 5\n0 10 0 900 910 0\n", "#3D\n0 5 5 1\n0 10 0 1 900 910 0 2\n"])
def test_bonnmotion_has_no_gaps_and_nodes_rest_until_the_end(write, content):
    trace = read(write(gzip.compress(content.encode()), "a.movements.gz"))
    assert np.c_[trace.time, trace.points.east].tolist() == [[0, 5], [900, 5], [0, 10], [900, 910]]
    assert trace.joined.tolist() == [True, False, True]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: gzip.compress(data) + gzip.compress(b"\n")])
@pytest.mark.parametrize(("limit", "message"), [("MAX_BYTES", "over the limit"), ("MAX_ROWS", "at most 500 rows")])
def test_a_file_past_a_limit_is_refused_before_it_is_parsed(write, monkeypatch, pack, limit, message):
    monkeypatch.setattr(disk, limit, 500)
    with pytest.raises(ValueError, match=message):
        read(write(pack(b"not,a,trace\n" * 1000)))


def test_a_missing_extra_is_named(write, monkeypatch):
    for package in ("pandas", "pyarrow", "pyproj"):
        monkeypatch.setitem(sys.modules, package, None)
    assert_expected(read(write(CLEAN)))
    with pytest.raises(ValueError, match=r"scpf-env\[data\]"):
        read(write(SAVED["iso"]))


@pytest.mark.parametrize(
    "header",
    [
        "Global_Time,Vehicle_ID,Local_X,Local_Y",
        "elapsedSeconds,individual-local-identifier,UTM Easting,UTM Northing",
        "Time in seconds,ped_id,x_coordinate,y_coordinate",
        "time,Participant,xCenter,yCenter",
    ],
)
def test_other_spellings_of_column_names_are_understood(write, header):
    assert_expected(read(write(CLEAN.replace(HEADER, header))))


def test_a_usual_name_comes_before_a_like_one(write):
    rows = [f"{row},47.1,9.1,7" for row in ROWS]
    assert_expected(read(write("\n".join([f"{HEADER},cell_lat,cell_lon,event_time", *rows]))))


@pytest.mark.parametrize(
    ("time", "x"), [("timems", "xkm"), ("frameMillis", "offsetKm"), ("t (ms) so far", "x [km] east")]
)
def test_a_unit_anywhere_in_a_header_is_applied(write, time, x):
    trace = read(write(f"{time},{x},y\n0,1,0\n30000,1.25,0\n"), columns={"time": time, "x": x})
    assert (trace.time.tolist(), trace.points.east.tolist()) == ([0, 30], [1000, 1250])


@pytest.mark.parametrize("name", ["time_of_day", "TimeOfDay", "times"])
def test_a_name_is_not_mistaken_for_a_unit(write, name):
    assert_expected(read(write(CLEAN.replace("time", name)), columns={"time": name}))


@pytest.mark.parametrize(
    "state", [lambda k: k // 4 % 2, lambda k: k // 12, lambda k: ["free", "hired"][k % 5 > 2], lambda k: k % 3]
)
def test_a_state_is_not_taken_for_the_user(write, state):
    file = write("".join(f"{100.5 + 70 * k} {20.5 + k % 7} {state(k)} {60 * k}\n" for k in range(24)))
    with pytest.raises(ValueError, match=r"column 3 .* flag.*columns\.user"):
        read(file, columns={"time": 4})
    assert read(file, columns={"time": 4, "user": False}).joined.sum() == 23


@pytest.mark.parametrize(("later", "apart"), [(0, 5), (30, 500), (720, 5000), (86400, 0)])
def test_users_numbered_0_and_1_are_users(write, later, apart):
    rows = [f"{100.5 + 70 * k} {20.5 + apart * u} {u} {60 * k + later * u}" for k in range(12) for u in (0, 1)]
    assert read(write("\n".join(rows)), columns={"time": 4}).users == 2


@pytest.mark.parametrize("columns", [{}, {"user": "vehicle_id"}])
def test_the_csv_of_sumo_keeps_its_persons(write, columns):
    cells = [row.split(",") for row in ROWS]
    rows = [f"{t};;;;0;{x};{y}" if user == "bob" else f"{t};0;{x};{y};;;" for t, user, x, y in cells]
    header = "timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y"
    assert_expected(read(write("\n".join([header, *rows])), columns=columns))


@pytest.mark.parametrize("bounds", ["0 60 0 1300 -8 350", "2 60 1"])
def test_a_line_of_bounds_above_a_table_is_passed_over(write, bounds):
    trace = read(write("\n".join([bounds, *ROWS]).replace(",", " ")), columns={"time": 1, "user": 2})
    assert_expected(trace)
    assert "from line 2" in trace.remarks[0]


def test_geolife_files_need_no_settings(write, tmp_path):
    rows = [f"39.90{k},116.3,0,160,39744.1{k},2008-10-23,02:53:{5 * k:02}" for k in range(9)]
    write("\r\n".join(["Walk", "WGS 84", "Feet", "Spare", "0,2,255,Walk,0,0,2,8421376", "0", *rows]), "000/a.plt")
    write("Start Time\tEnd Time\tMode\n2008/10/23 02:53:00\t2008/10/23 02:54:00\twalk\n", "000/labels.txt")
    trace = read(str(tmp_path / "000"))
    assert (trace.users, trace.time[-1], trace.points.north[0], trace.points.east[0]) == (1, 40, 39.9, 116.3)


@pytest.mark.parametrize(
    ("name", "stray"),
    [
        ("_cabs.txt", '<cab id="a" updates="5"/>\n'),
        ("about.txt", "Recorded in May 2024, on 2 phones.\n" * 20),
        ("empty.csv", ""),
        ("ages.csv", "user,age\nbob,31\n"),
        ("index.dat", bytes(500)),
        ("walks.xlsx", b"PK\x03\x04 a copy"),
    ],
)
def test_a_stray_file_in_a_folder_is_passed_over_aloud(write, tmp_path, caplog, name, stray):
    write(CLEAN, "walks.csv")
    write(stray, name)
    assert_expected(trace := read(str(tmp_path)))
    assert f"passed over {name}" in trace.remarks and name in caplog.text


def test_a_folder_is_refused_for_a_damaged_file_or_if_most_of_it_is_not_understood(write, tmp_path):
    write(CLEAN, "a.csv")
    write(CLEAN.replace("1210.5", "12x0"), "b.csv")
    with pytest.raises(ValueError, match=r"b\.csv, line 3"):
        read(str(tmp_path))
    for name in ("b.csv", "c.csv"):
        write(CLEAN.replace("time", "when"), name)
    with pytest.raises(ValueError, match=r"columns\.time"):
        read(str(tmp_path))


quick = settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])


@quick
@given(st.permutations(range(4)), st.permutations(ROWS + ROWS[:2]), st.sampled_from(",;\t| "), st.booleans())
def test_the_order_of_rows_and_columns_does_not_matter(write, columns, rows, separator, comma):
    text = "\n".join(separator.join(row.split(",")[c] for c in columns) for row in [HEADER, *rows])
    assert_expected(read(write(text.replace(".", ",") if comma and separator != "," else text)))


@quick
@given(
    st.sampled_from(["clean", "iso", "no header", "day first"]),
    st.integers(0, 150),
    st.text('0,;."\n#:x -', max_size=5),
)
def test_a_damaged_table_is_read_or_refused_in_one_line(write, name, at, junk):
    try:
        trace = read(write(SAVED[name][:at] + junk + SAVED[name][at + 3 :]))
    except ValueError as error:
        assert "data.csv" in str(error) and "\n" not in str(error)
    else:
        assert np.isfinite([trace.time, trace.points.east, trace.points.north]).all()


@quick
@given(st.lists(st.floats(-1e7, 1e7), min_size=2, max_size=8), st.sampled_from(["{!r}", "{:.3f}", "{:+.17e}"]))
def test_every_parser_reads_a_number_as_python_does(write, values, form):
    rows = [f"{k},{form.format(value)},0" for k, value in enumerate(values)]
    for text in ("\n".join(rows), "\n".join(rows).replace(",", " "), "\n\n".join(rows)):
        header = "t,x,y\n" if "," in text else "t x y\n"
        trace = read(write(header + text), coordinates="metres", max_speed=1e9)
        assert trace.points.east.tolist() == [float(form.format(value)) for value in values]
