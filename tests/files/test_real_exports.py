"""Files in the shapes that regulators, planning tools, maps and social networks export. All values are made up."""

import csv
import io
import json
import re
import tomllib
import warnings

import numpy as np
import pytest

import scpf_env
from scpf_cli.main import main
from scpf_env.importers.settings import SiteTable, TraceMobility
from scpf_env.importers.sites import read_sites
from scpf_env.importers.traces import read_trace
from scpf_env.mobility import trace
from scpf_env.scenario import DataWarning

pytestmark = pytest.mark.filterwarnings("error::scpf_env.scenario.DataWarning")
SLICE = {"share": 1, "normalized_btd_target": 10, "arrival_rate": 1}


def game(sites=None, **mobility):
    network = {"kind": "cellular", "grid_spacing": 50} | ({"sites": sites} if sites else {"rings": 0})
    return {"network": network, "slices": [SLICE | ({"mobility": {"model": "trace"} | mobility} if mobility else {})]}


def sites(file, **given):
    return read_sites(SiteTable(file=file, **given))


def table(*rows, separator=","):
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    return text.getvalue()


def remedy(message):
    return tomllib.loads(re.search("where = {.*}", str(message))[0])


def notes(write, capsys, scenario):
    assert main(["check", write(json.dumps(scenario), "game.json"), "--no-draw", "--json"]) == 0
    return " ".join(json.loads(capsys.readouterr().out)["notes"])


@pytest.mark.parametrize(
    ("column", "rare", "common"),
    [
        *((name, 1300, 6300) for name in ("EARFCN", "dl_earfcn", "earfcnDL", "NR-ARFCN", "UARFCN", "Channel Number")),
        *((name, 800, 1800) for name in ("Band", "Freqband", "Frequency Band", "FREQUENCY", "CARRIER_FREQ", "MHz")),
        ("Fréquence (MHz)", "796,5", "1815,1"),
        ("centerFrequencyGHz", 0.8, 3.5),
        ("Carrier", "F1", 'the "second"'),
        ("band", "n28", "n78"),
        ("emr_lb_systeme", "5G NR 3500", "LTE 800"),
        ("Transtype", "GSM", "UMTS"),
        ("Operator", "North Mobile", "South Mobile"),
        ("mnc", "02", "01"),
    ],
)
def test_several_carriers_are_named_and_the_advice_keeps_the_commonest(write, column, rare, common):
    rows = [(1000, rare, 4), (1000, common, 0), (1300, common, 90)]
    file = write(table(["x", "y", column, "azimuth"], *([x, 5000, carrier, a] for x, carrier, a in rows)))
    with pytest.warns(DataWarning, match=f"several carriers.*{re.escape(column)}") as caught:
        scpf_env.load_scenario(game(file))
    kept = scpf_env.load_scenario(game({"file": file} | remedy(caught[0].message)))
    assert kept.network.sites.table.azimuth.tolist() == [0, 90]
    scpf_env.save_scenario(kept, saved := write("", "saved.toml"))
    assert {scpf_env.load_scenario(saved)} == {kept} == {kept.replace(network=kept.network.replace())}


@pytest.mark.parametrize("column", ["Bandwidth (MHz)", "Channel Bandwidth", "Number of carriers", "Broadband", "owner"])
def test_other_columns_and_one_carrier_give_no_warning(write, column):
    assert not sites(write(f"x,y,EARFCN,{column}\n0,0,6300,10\n300,0,6300.0,20\n0,300,,5\n")).warnings


@pytest.mark.parametrize("header", ["", "radio,mcc,net,area,cell,unit,lon,lat,range,samples,a,b,c,d\n"])
def test_opencellid_is_told_apart_by_technology_and_operator_among_the_rows_that_are_kept(write, header):
    cells = [("GSM", 1, 50), ("LTE", 2, 50.001), ("LTE", 1, 50.002), ("LTE", 1, 50.003), *[("NR", 3, 51)] * 3]
    file = write(header + "".join(f"{r},262,{net},7,8,0,10.5,{lat},900,4,1,15,16,0\n" for r, net, lat in cells))
    near = {"latitude": 50, "longitude": 10.5, "radius": 900}
    advice = remedy(sites(file, near=near).warnings[0])
    assert (
        advice
        == {"where": {"radio": "LTE", "net": 1}}
        == remedy(sites(file, near=near, where={"radio": "LTE"}).warnings[0])
    )
    assert len(sites(file, near=near, **advice).xy) == 2
    with pytest.raises(ValueError, match=r"net = 3; choose from '1', '2'$"):
        sites(file, where={"radio": "lte", "net": 3})


def test_powers_that_differ_by_carrier_are_refused_with_the_advice(write):
    file = write("Sitelat,Sitelng,Freqband,Powerdbw\n50,10,900,20\n50,10,2100,25\n50.01,10,2100,25\n")
    with pytest.raises(ValueError, match="earlier row") as refusal:
        sites(file)
    assert sites(file, **remedy(refusal.value)).power.tolist() == [55] * 6


LAT_LON, LON_LAT = {"coordinates": "lat-lon"}, {"coordinates": "lon-lat"}


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    ("cell", "given"),
    [
        *((form, LAT_LON) for form in ("-33.51,-70.755", "-33.51, -70.755", "-33.51 -70.755", "-33.51;-70.755")),
        *((form, LAT_LON) for form in ("(-33.51, -70.755)", "(-33.51°, -70.755°)", "-33,5100; -70,7550")),
        ("1 Main St\nTown, AB 12345\n(-33.51, -70.755)", LAT_LON),
        *((form, LON_LAT) for form in ("[-70.755, -33.51]", "-70.755,-33.51,12.5", "POINT (-70.755 -33.51)")),
        *((form, LON_LAT) for form in ("SRID=4326;POINT(-70.755 -33.51)", "MultiPoint Z ((-70.755 -33.51 5))")),
        *((form, {}) for form in ("33°30'36.0\"S 70°45'18.0\"W", "33.51° S, 70.755° W", "S33° 30.6' W070° 45.3'")),
        ("70º45\u203218\u2033W 33º30\u203236\u2033S", {}),
        ('{"type": "Point", "coordinates": [-70.755, -33.51]}', {}),
        ("{'latitude': '-33.51', 'longitude': '-70.755', 'needs_recoding': False}", {}),
        ('{"lon": -70.755, "lat": -33.51}', {}),
        ("https://maps.example/maps/@-33.51,-70.755,17z", {}),
        ("geo:-33.51,-70.755", {}),
    ],
)
def test_a_point_in_one_cell_is_read_however_it_is_spelt(write, cell, given, separator):
    file = write(table(["name", "place", "owner"], ["North", cell, "A"], ["South", cell, "B"], separator=separator))
    assert sites(file, **given).origin == pytest.approx((-70.755, -33.51))
    assert sites(file, columns={"point": "place"}, **given).origin == pytest.approx((-70.755, -33.51))


def test_a_long_cell_that_is_nearly_a_point_is_refused(write):
    with pytest.raises(ValueError, match="not a point"):  # without trying every way to split its digits
        sites(write("id;at\n" + "1;POINT(5 5)\n" * 200 + f"2;POINT({'11111 ' * 60}x\n"))


def test_columns_apart_by_tabs_and_blanks_are_not_taken_for_a_point(write):
    found = read_trace(TraceMobility(file=write("0\t100.5 200.5\n10\t110.5 200.5\n20\t120.5 207.5\n")))
    assert found.points.east.tolist() == [100.5, 110.5, 120.5]


def test_the_order_of_a_bare_pair_comes_from_the_header_or_is_asked_for(write):
    assert sites(write("Lat/Lng;azimuth\n50.5,10.25;90,5\n")).origin == pytest.approx((10.25, 50.5))
    assert sites(write("lon_lat;azimuth\n50.5,10.25;90\n")).origin == pytest.approx((50.5, 10.25))
    with pytest.raises(ValueError, match="set coordinates"):
        sites(write("id;coordonnees\n1;43.3, 5.4\n2;50.6, 3.1\n"))
    assert sites(write("id;at\n1;0,0\n2;300,400\n"), columns={"point": "at"}).xy.tolist() == [[0, 0], [300, 400]]
    for cell, problem in (("soon", "not a point"), ("10.1 E 50.1 N", "another order"), ("POINT (nan nan)", "empty")):
        with pytest.raises(ValueError, match=f"line 3, column 'at'.*{problem}"):
            sites(write(f"id;at\n1;50.1 N 10.1 E\n2;{cell}\n"), columns={"point": "at"})


@pytest.mark.parametrize(
    ("row", "message"),
    [(",0.12", "'latitude'.*empty"), ("52.2,", "'longitude'.*empty"), ("5.22,0.12", "'latitude': '5.22'")],
)
def test_a_site_is_refused_for_the_coordinate_that_is_wrong(write, row, message):
    with pytest.raises(ValueError, match=f"line 2, column {message}"):
        sites(write(f"name,latitude,longitude\nNorth,{row}\nMarket,52.201,0.125\nStation,52.199,0.119\n"))


ONE = "0 p1 10.5 10\n0 p2 50 50\n10 p1 20 10\n10 p2 50 60\n"


@pytest.mark.parametrize(
    "content",
    [
        "0 10 0 100 0 100\n" + ONE.replace("p", ""),
        "0.0 10.0 -5.0 1.0E2 0 100 0 0\r\n" + ONE.replace("\n", " 0\r\n"),
        ("0 10 0 100 0 100\n" + ONE).replace(" ", "\t"),
        "2 0 10 0 100 0 100\n1 0,10.5,10 10,20,10\n2 0,50,50 10,50,60\n",
    ],
)
def test_a_trace_of_the_one_simulator_is_read_at_once(write, content):
    found = read_trace(TraceMobility(file=write(content, "one.txt")))
    assert np.c_[found.time, found.points.east, found.points.north].tolist() == [
        [0, 10.5, 10],
        [10, 20, 10],
        [0, 50, 50],
        [10, 50, 60],
    ]
    assert found.users == 2


def visits(times):
    return table(
        ["user", "time", "x", "y"], *([u, t, 60 * (-1) ** k, u] for u in range(3) for k, t in enumerate(times))
    )


@pytest.mark.parametrize(
    ("times", "given"),
    [
        (86400 * np.array([0, 1, 2, 3, 90]), {}),
        (np.cumsum([0, 100, 100, 40_000, 100, 100, 90_000, 90_000]), {}),  # in bursts
        (np.cumsum([0, *[20] * 20, 40_000]), {"max_gap": 1e6}),
    ],
)
def test_positions_hours_apart_warn_at_every_load_and_in_check(write, capsys, monkeypatch, tmp_path, times, given):
    monkeypatch.setattr(trace, "WORTH_CACHING", 0)
    scenario = game(file=write(visits(times)), **given)
    for forget in (False, False, True):  # from the file, from memory, and from the disk's cache
        trace._traces.clear() if forget else None
        with pytest.warns(DataWarning, match="nothing about movement"):
            kept = scpf_env.load_scenario(scenario)
    said = notes(write, capsys, scenario)
    assert kept and "nothing about movement" in said and "max_gap" not in said


def test_check_ins_warn_in_foursquares_form_from_python_and_when_all_are_gaps(write):
    rows = [[7, "4b0", 40.7 + day / 500, -74.0, -240, f"Tue Apr {day:02} 18:00:09 +0000 2012"] for day in (3, 10, 17)]
    file = write(table(["userId", "venueId", "latitude", "longitude", "timezoneOffset", "utcTimestamp"], *rows))
    assert "168.0 hours" in read_trace(TraceMobility(file=file)).warnings[0]
    with pytest.raises(ValueError, match="nothing about movement") as refusal:
        read_trace(TraceMobility(file=file, max_gap=60))
    assert "max_gap" not in str(refusal.value)
    columns = {"time": [0, 7200, 14400], "x": [0, 200, 0], "y": [0, 0, 0]}
    with pytest.warns(DataWarning, match="nothing about movement"):
        scpf_env.load_scenario(game() | {"slices": [SLICE | {"mobility": columns}]})


def test_a_night_without_positions_and_slow_waypoints_are_clean(write, capsys):
    assert "max_gap" not in notes(write, capsys, game(file=write(visits(np.cumsum([0, *[20] * 9, 40_000, 20])))))
    assert "max_gap" in notes(write, capsys, game(file=write(visits(np.cumsum([0, *[20] * 9, 900, 20])))))
    assert not read_trace(TraceMobility(file=write("0 0 0 7200 90 0\n", "a.movements"))).warnings


def test_check_names_the_carriers_once(write, capsys):
    with warnings.catch_warnings(action="error", category=DataWarning):
        said = notes(write, capsys, game(write("x,y,EARFCN\n0,0,300\n200,0,6300\n")))
    assert said.count("where = { EARFCN = 300 }") == 1
