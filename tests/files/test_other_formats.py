import gzip
import io
import json
import socket
import struct
import sys

import numpy as np
import pandas as pd
import pyogrio
import pytest

from scpf_env.importers.arrays import read_array
from scpf_env.importers.settings import ArrayFile, SiteTable, TraceMobility
from scpf_env.importers.sites import read_sites
from scpf_env.importers.traces import read_trace

FIXES = [(user, f"2024-03-01T23:59:{10 * k + 10}Z", 9 + user / 100, 47 + k / 7000) for user in (0, 1) for k in range(3)]
WALKS = pd.DataFrame(FIXES, columns=["user", "time", "lon", "lat"])
TIMED = WALKS.assign(time=pd.to_datetime(WALKS["time"]))
SITES = pd.DataFrame({"azimuth": [90, 200], "lon": [9.0, 9.01], "lat": [47.0, 47.002]})


def parquet(frame):
    return frame.to_parquet()


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2)
    return buffer.getvalue()


def geojson(frame, **members):
    features = [
        {"type": "Feature", "properties": row, "geometry": {"type": "Point", "coordinates": [row["lon"], row["lat"]]}}
        for row in frame.to_dict("records")
    ]
    return json.dumps({"type": "FeatureCollection", **members, "features": features})


def geopackage(frame, crs="EPSG:4326", path=None, layer="points"):
    shapes = np.array(
        [struct.pack("<BI2d", 1, 1, x, y) for x, y in zip(frame["lon"], frame["lat"], strict=True)], object
    )
    names = [name for name in frame if name not in ("lon", "lat")]
    fields, target = [frame[name].to_numpy() for name in names], path or io.BytesIO()
    pyogrio.raw.write(target, shapes, fields, names, layer=layer, driver="GPKG", geometry_type="Point", crs=crs)
    return None if path else target.getvalue()


def kml(body):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2">{body}</kml>'


def per_user(whole, each):
    return "".join(whole.format("".join(each.format(*fix) for fix in FIXES if fix[0] == user)) for user in (0, 1))


TRACKS = per_user("<trk><trkseg>{}</trkseg></trk>", '<trkpt lat="{3}" lon="{2}"><time>{1}</time></trkpt>')
GPX = f'<?xml version="1.0"?>\n<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{TRACKS}</gpx>'
KML_SITES = "".join(
    f'<Folder><Placemark><ExtendedData><Data name="azimuth"><value>{azimuth:g}</value></Data></ExtendedData>'
    f"<Point><coordinates>{lon},{lat},0</coordinates></Point></Placemark></Folder>"
    for azimuth, lon, lat in SITES.to_numpy()
)
TRACES = {
    "parquet": lambda: parquet(TIMED),
    "parquet with an index": lambda: parquet(TIMED.set_index(["user", "time"]).assign(tags=[[1]] * 6)),
    "parquet with durations": lambda: parquet(TIMED.assign(time=TIMED["time"] - TIMED["time"][0])),
    "workbook": lambda: workbook(walks=TIMED.assign(time=TIMED["time"].dt.tz_localize(None)), empty=pd.DataFrame()),
    "workbook with dates apart": lambda: workbook(
        a=WALKS.assign(date=TIMED["time"].dt.date, time=TIMED["time"].dt.time)
    ),
    "geojson": lambda: geojson(WALKS),
    "geopackage": lambda: geopackage(WALKS),
    "gpx": lambda: GPX,
    "gpx in UTF-16, gzipped": lambda: gzip.compress(GPX.encode("utf-16")),
    "kml": lambda: kml(
        per_user("<Placemark><gx:Track>{}</gx:Track></Placemark>", "<when>{1}</when><gx:coord>{2} {3} 0</gx:coord>")
    ),
}


@pytest.mark.parametrize("name", TRACES)
def test_a_trace_is_the_same_in_every_format(write, name):
    trace = read_trace(TraceMobility(file=write(TRACES[name](), "walks")))
    assert trace.points.geographic and (trace.users, trace.time.tolist()) == (2, [0, 10, 20] * 2)
    np.testing.assert_allclose(np.c_[trace.points.east, trace.points.north], WALKS[["lon", "lat"]], rtol=1e-14)


@pytest.mark.parametrize("save", [parquet, geojson, geopackage, lambda f: workbook(a=f), lambda _: kml(KML_SITES)])
def test_sites_are_the_same_in_every_format(write, save):
    found, expected = (read_sites(SiteTable(file=write(content))) for content in (save(SITES), SITES.to_csv()))
    np.testing.assert_allclose(found.xy, expected.xy, atol=1e-6)
    assert found.azimuth.tolist() == [90, 200]


def test_the_waypoints_of_a_gpx_file_are_sites(write):
    file = write(GPX.replace("<trk>", '<wpt lat="47" lon="9"><name>A</name></wpt><trk>', 1))
    assert read_sites(SiteTable(file=file)).origin == pytest.approx((9, 47))


def test_a_file_that_names_its_map_grid_is_tied_to_the_earth(write):
    """UTM zone 32 has its central meridian at 9° east."""
    grid = SITES.assign(lon=500_000.0, lat=[5e6, 5e6 + 999.6])
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}
    for content in (geopackage(grid, "EPSG:32632"), geojson(grid, crs=crs)):
        found = read_sites(SiteTable(file=write(content)))
        assert (found.origin[0], np.ptp(found.xy[:, 1])) == pytest.approx((9, 1000), abs=0.01)


@pytest.mark.parametrize("save", [parquet, lambda frame: workbook(routing=frame)])
def test_a_matrix_may_be_a_workbook_or_parquet(write, save):
    matrix = [[0, 0.4], [0.125, 0]]
    assert read_array(ArrayFile(file=write(save(pd.DataFrame(matrix)))), 2).tolist() == matrix


def test_one_of_several_sheets_or_layers_must_be_chosen(write, tmp_path):
    for layer, rows in (("all", SITES), ("one", SITES[:1])):
        geopackage(rows, path=tmp_path / "sites.gpkg", layer=layer)
    for file in (write(workbook(all=SITES, one=SITES[:1])), tmp_path / "sites.gpkg"):
        with pytest.raises(ValueError, match="set layer to one of 'all', 'one'"):
            read_sites(SiteTable(file=file))
        assert len(read_sites(SiteTable(file=file, layer="one")).xy) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('# nodes: 1\n$node_(0) set X_ 10.0\n$ns_ at 0.0 "$node_(0) setdest 1 2 3"\n', "ns-2 .* give"),
        ('trip,time,polyline\n1,1600000000,"[[20.25,10.5],[20.251,10.5]]"\n', "polylines; give each point a row"),
        ("$GPGGA,123519,4807.038,N,01131.000,E,1,08\n", "NMEA .* gpsbabel"),
        (b"\0\0\x27\x0a" + bytes(96), "Shapefile.* ogr2ogr"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (WALKS.to_json(orient="records"), "JSON.* to_csv"),
        (parquet(WALKS)[:-20], "as Parquet"),
        (GPX[:-20], "as GPX"),
        (GPX.replace("time>", "desc>"), "no column of times"),
        (kml("<Placemark><LineString><coordinates>9,47 9,48</coordinates></LineString></Placemark>"), "lines or areas"),
    ],
    ids=range(10),
)
def test_a_format_that_is_not_read_is_named(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_trace(TraceMobility(file=write(content)))


@pytest.mark.parametrize(
    ("package", "name"), [("pyarrow", "parquet"), ("python_calamine", "workbook"), ("pyogrio", "gpx")]
)
def test_a_missing_library_is_named(write, monkeypatch, package, name):
    file = write(TRACES[name]())
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ValueError, match=r"run: pip install 'scpf-env\[data\]'$"):
        read_trace(TraceMobility(file=file))


def test_no_reader_follows_a_link(write, monkeypatch):
    """The links lead to a socket of the test's own, which must see no visitor."""
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a"
        link = {"type": "link", "properties": {"href": url}}
        for content in (
            geojson(SITES, crs=link),
            geojson(SITES).replace('"type": "Point"', f'"crs": {json.dumps(link)}, "type": "Point"'),
            kml(f"<Document><NetworkLink><Link><href>{url}</href></Link></NetworkLink>{KML_SITES}</Document>"),
            kml(KML_SITES.replace("<Point>", f"<styleUrl>{url}#s</styleUrl><Point>")),
            f'<!DOCTYPE kml SYSTEM "{url}">{kml(KML_SITES)}',
        ):
            assert len(read_sites(SiteTable(file=write(content))).xy) == 2
        layer = f"<OGRVRTLayer name='a'><SrcDataSource>/vsicurl/{url}</SrcDataSource></OGRVRTLayer>"
        for file in (
            url,
            f"/vsicurl/{url}.gpkg",
            write(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>", "a.gpkg"),
            write(f'<!DOCTYPE kml [<!ENTITY a SYSTEM "{url}">]>{kml("&a;")}', "a.kml"),
        ):
            with pytest.raises(ValueError):
                read_sites(SiteTable(file=file))
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_folder_of_gpx_files_may_hold_notes_and_a_map(write, tmp_path):
    write("Two walks in March.", "notes.txt")
    write(kml("<Placemark><LineString><coordinates>9,47 9,48</coordinates></LineString></Placemark>"), "route.kml")
    for name in ("a.gpx", "b.gpx"):
        write(GPX, name)
    assert read_trace(TraceMobility(file=tmp_path)).users == 4
