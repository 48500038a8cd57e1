import io
import re
import tomllib

import numpy as np
import pytest

from scpf_env.importers.arrays import read_array
from scpf_env.importers.settings import ArrayFile, SiteTable
from scpf_env.importers.sites import read_sites


def sites(file, **given):
    return read_sites(SiteTable(file=file, **given))


def test_a_row_is_a_sector_if_it_has_an_azimuth_and_else_a_site(write):
    found = sites(write("X;Y;Azimuth;Power (W)\n0;0;90°;20\n0;0;-90;0,1\n500;0;omni;\n0;700;;1\n0;0;90;20\n"))
    assert found.xy.tolist() == [[0, 0], [500, 0], [0, 700]]
    assert found.site.tolist() == [0, 0, 1, 2, 2, 2]
    np.testing.assert_array_equal(found.azimuth, [90, 270, np.nan, 0, 120, 240])
    np.testing.assert_allclose(found.power, [43.0103, 20, np.nan, 30, 30, 30], atol=1e-4)


@pytest.mark.parametrize("longitude", [9, 179.999])
def test_projected_distances_are_those_on_the_ellipsoid(write, longitude):
    """At 45°, a degree of latitude is 111 132 m and a degree of longitude 78 847 m."""
    east = (longitude + 0.01 + 180) % 360 - 180
    xy = sites(write(f"lat,lon\n45,{longitude}\n45.01,{longitude}\n45,{east}\n")).xy
    np.testing.assert_allclose(xy[1:] - xy[0], [[0, 1111.32], [788.47, 0]], atol=0.1)


def test_a_map_grid_is_tied_to_the_earth_by_its_crs(write):
    """UTM zone 32 has its central meridian at 9° east, where its scale is 0.9996."""
    found = sites(write("x,y\n500000,5000000\n500000,5000999.6\n"), crs="EPSG:32632")
    assert found.origin[0] == pytest.approx(9)
    assert np.ptp(found.xy[:, 1]) == pytest.approx(1000, abs=0.01)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n0,0\n5,\n9,9\n", "line 3.*not a position"),
        ("x,y,power\n0,0,20000\n", "power_unit"),
        ("x,y,azimuth\n0,0,400\n", "not an azimuth"),
        ("x,y,power\n0,0,40\n0,0,43\n", "earlier row"),
        ("x,y\n11.5,48.1\n11.51,48.1\n", "set coordinates"),
        ("site,x,y\nA,10,0\nB,300,20\nTotal,310,20\n", "line 4.*totals"),
        ("lat,lon\n47,9\n0,0\n47.01,9\n", "line 3.*km from the middle"),
        ("a,b\n0,0\n", "columns.x"),
        ("x,y,Ant1 Azimuth\n0,0,90\n", "set columns.azimuth"),
        ("lat,lon\n47,9\n0,0\n47.01,9\n,\n47.02,\n47,9.01\n9,47\n", "3 such rows: lines 3, 6, 8"),
        ("x,y,azimuth\n0,0,400\n0,0,10\n0,0,999\n", "2 such rows: lines 2, 4"),
        ("0,0,7\n100,0\n0,100\n200,0\n", "line 1: 3 cells"),
    ],
)
def test_a_flawed_site_table_is_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        sites(write(content))


@pytest.mark.parametrize(
    ("name", "dbm"),
    [
        ("Powerdbw", 50),
        ("MaxpwrdBW", 50),
        ("dBW per carrier", 50),
        ("TxPowerW", 43.0103),
        ("Watts out", 43.0103),
        ("Power (mW) max", 13.0103),
        ("Power", 20),
        ("New power", 20),
    ],
)
def test_a_power_has_the_unit_that_its_header_names(write, name, dbm):
    found = sites(write(f"x,y,{name}\n0,0,20\n"), columns={"power": name}, sectors=1)
    assert found.power == pytest.approx([dbm], abs=1e-4)


@pytest.mark.parametrize(
    "header",
    [
        "Sitelat,Sitelng,Antenna bearing,Powerdbw",
        "LAT_DEC,LONG_DEC,Sector Azimuth,TX_POWER_IN_DBW",
        "Breitengrad,Längengrad,Azimut,Pwr dBW",
    ],
)
def test_a_site_table_may_spell_its_columns_in_other_ways(write, header):
    found = sites(write(f"{header}\n47,9,90,10\n"))
    assert (found.origin, found.azimuth.tolist(), found.power.tolist()) == (pytest.approx((9, 47)), [90], [40])


def test_near_keeps_the_sites_within_a_circle_whatever_the_other_rows_hold(write):
    rows = [f"{47 + k / 1000},9,0" for k in range(4000)] + ["0,0,0", ",9,0", "48,12,unknown"]
    near = {"latitude": 47.1, "longitude": 9, "radius": 500}  # sites are 111 m apart
    found = sites(write("\n".join(["lat,lon,azimuth", *rows])), near=near)
    assert len(found.xy) == 9 and found.origin == pytest.approx((9, 47.1))


def test_near_is_given_in_the_frame_of_the_table(write):
    file = write("x,y\n" + "".join(f"500000,{5_000_000 + 100 * k}\n" for k in range(50)))
    near = {"x": 500_000, "y": 5_001_000, "radius": 250}
    assert len(sites(file, near=near).xy) == len(sites(file, near=near, crs="EPSG:32632").xy) == 5
    with pytest.raises(ValueError, match="give near as x and y"):
        sites(file, near={"latitude": 45, "longitude": 9, "radius": 250})
    with pytest.raises(ValueError, match="nearest site is 1,000 m away"):
        sites(file, near=near | {"x": 501_000})


@pytest.mark.parametrize(("header", "origin", "step"), [("x,y", 0, 200), ("lat,lon", 40, 0.002)])
def test_the_remedy_for_too_many_sectors_works_as_written(write, header, origin, step):
    file = write(f"{header}\n" + "".join(f"{origin + k % 30 * step},{origin + k // 30 * step}\n" for k in range(900)))
    with pytest.raises(ValueError, match="limit of 2000 sectors") as refusal:
        sites(file)
    remedy = tomllib.loads(re.search("near = {.*}", str(refusal.value))[0])
    assert 1900 < len(sites(file, **remedy).site) <= 2000


def npy(values):
    np.save(buffer := io.BytesIO(), values)
    return buffer.getvalue()


MATRIX = [[0, 0.4], [0.25, 0]]


@pytest.mark.parametrize(
    "content",
    [
        "0,0.4\n0.25,0",
        "0;0,4\r\n\r\n0,25;0\r\n".encode("utf-16"),
        "# Q\n0.0e+00 4.0e-01\n2.5e-01 0.0e+00\n",
        ",0,1\n0,0,0.4\n1,0.25,0\n",
        "0,1\n0,0.4\n0.25,0\n",
        "sector,101,102\n101,0,0.4\n102,0.25,0\n",
        ",7A,7B\n7A,0,0.4\n7B,0.25,0\n",
        "Q,1.1,1.2\n1.1,0,0.4\n1.2,0.25,0\n",
        "310-1,310-2\n0,0.4\n0.25,0\n",
        "205,0,0.4\n101,0.25,0\n",
        "Routing\nfrom,north,south\nnorth,0,0.4\nsouth,0.25,0\n",
        npy(np.asfortranarray(MATRIX)),
    ],
)
def test_a_matrix_reads_the_same_however_it_was_saved(write, content):
    assert read_array(ArrayFile(file=write(content)), 2).tolist() == MATRIX


@pytest.mark.parametrize(
    "content",
    [
        "0.4,2,0.25",
        "0,4;2;0,25",
        "0.4\n2\n0.25\n",
        "rate\n0,4\n2\n0,25\n",
        "a,b,c\n0.4,2,0.25\n",
        "sector,rate\n1,0.4\n2,2\n3,0.25\n",
        "Cell ID,rate\n101,0.4\n205,2\n103,0.25\n",
        "1A,0.4\n1B,2\n2A,0.25\n",
        "sector,101,205,103\nrate,0.4,2,0.25\n",
        ",0\n0,0.4\n1,2\n2,0.25\n",
        npy([[0.4], [2], [0.25]]),
    ],
)
def test_a_vector_reads_the_same_however_it_was_saved(write, content):
    assert read_array(ArrayFile(file=write(content)), 1).tolist() == [0.4, 2, 0.25]


def test_a_vector_can_be_one_column_of_a_table(write):
    file = write("sector,Rate,sojourn\nnorth,0.4,20\nsouth,0.2,10\n")
    assert read_array(ArrayFile(file=file, column="rate"), 1).tolist() == [0.4, 0.2]


@pytest.mark.parametrize(
    ("content", "ndim", "message"),
    [
        ("0,4\n1,2\n", 1, "set decimal"),
        ("0.1,0.2\n0.3,0.4\n", 1, "set column"),
        ("0,0.1,0.2\n0.3,0,0.4\n", 2, "2 × 3"),
        ("0,\n0.3,0.1\n", 2, "line 1, column 2"),
        (",0.4,0.1\n0.2,0,0.5\n0.1,0.2,0\n", 2, "line 1, column 1"),
        ("sojourn,rate\n20,0.4\n30,0.2\n", 1, "set column"),
        (",102,101\n101,0,0.1\n102,0.2,0\n", 2, "same order"),
        ("0,0.1\n0.3\n", 2, "line 2"),
        (",a,b\nb,0,0.1\na,0.2,0\n", 2, "same order"),
        (npy(np.array([{}], dtype=object)), 1, "numpy.save"),
        (npy(MATRIX)[:-8], 2, "numpy.save"),
        (npy([1j]), 1, "real numbers"),
        (npy([np.nan]), 1, "NaN"),
    ],
)
def test_a_flawed_array_is_refused(write, content, ndim, message):
    with pytest.raises(ValueError, match=message):
        read_array(ArrayFile(file=write(content)), ndim)
