import io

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
        ("x,y\n" + "1,2\n" * 3001, "more than 3,000"),
    ],
)
def test_a_flawed_site_table_is_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        sites(write(content))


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
