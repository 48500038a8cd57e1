"""Have libraries read the formats that have types. Name the formats that none reads.

The libraries get bytes in memory, never a path, which they might take for an address.
"""

import io
import json
import re
import struct
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from scpf_env.importers.cells import NotData, require
from scpf_env.importers.names import is_named
from scpf_env.importers.typed import Frame

_BY_GDAL = "convert it with: ogr2ogr new.gpkg FILE"
_BY_GPSBABEL = "convert it to GPX with gpsbabel"
_BY_PANDAS = "load it with pandas, and save the table as CSV with to_csv"
_NOT_READ = {
    rb"PK\x03\x04.{26}[^\0]{0,99}\.kml": "a KMZ archive; unzip it, and name the KML file inside",
    rb"PK\x03\x04|\xfd7zXZ|BZh\d1AY|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|\x1f\x8b|.{257}ustar[\0 ]": (
        "an archive; unpack it, or save the table as CSV, plain or gzipped"
    ),
    rb"\0\0\x27\x0a": f"a Shapefile; {_BY_GDAL}",
    rb"fgb\x03": f"FlatGeobuf; {_BY_GDAL}",
    rb".{8}\.FIT": f"a Garmin FIT file; {_BY_GPSBABEL}",
    rb"\s*<.{0,500}<TrainingCenterDatabase": f"a Garmin TCX file; {_BY_GPSBABEL}",
    rb"\s*\$G[A-Z]{4},": f"an NMEA log; {_BY_GPSBABEL}",
    rb"\x89HDF|MATLAB \d\.\d MAT|CDF[\1\2]": "an HDF5, NetCDF or MATLAB file; save the table as CSV from its program",
    rb"SQLite format 3\0": f"an SQLite database; {_BY_PANDAS}",
    rb"ARROW1": f"an Arrow or Feather file; {_BY_PANDAS}",
    rb"\x80[\2-\5]": f"a pickle, which could run code; if you trust it, {_BY_PANDAS}",
    rb"\x93NUMPY": "a NumPy array; write it with numpy.savetxt, or give it from Python",
    rb"(#[^\n]*\n|\s)*\$(node_\(|ns_ at )": (
        "an ns-2 movement script; give the BonnMotion or SUMO file that it was made from, or a CSV of time, node, x, y"
    ),
}
_FIX = "<Placemark><name>{}</name><TimeStamp><when>{}</when></TimeStamp><Point><coordinates>{}</coordinates></Point>"
_FOR_SNIFFERS = " " * 2**16  # GDAL picks a driver by the first bytes, and some drivers fetch what a file points to


def _frame(path: Path, kind: str, read: Callable[[], Any], is_sheet: bool = False) -> Frame:
    """The DataFrame that `read` returns, with any library's failure as one line."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return Frame(path, read(), is_sheet)
    except Exception as error:  # each library has its own kinds
        ours = isinstance(error, NotData) or isinstance(error.__context__, ImportError)
        reason = str(error) if ours else f"{' '.join(str(error).split()):.150}; export it again, or save it as CSV"
        raise (NotData if isinstance(error, NotData) else ValueError)(f"{path}, read as {kind}: {reason}") from None


def read_binary(path: Path, data: bytes, layer: str | None, most_rows: int) -> Frame | None:
    """The table in a Parquet file, workbook or GeoPackage; None if the data may be text."""
    if data.startswith(b"PAR1\x15"):
        return _frame(path, "Parquet", lambda: _parquet(data, most_rows))
    zipped = data.startswith(b"PK\x03\x04") and re.search(rb"xl/workbook|opendocument\.spreadsheet", data)
    if zipped or data.startswith(b"\xd0\xcf\x11\xe0"):
        return _frame(path, "a workbook", lambda: _sheet(data, layer), is_sheet=True)
    if data.startswith(b"SQLite format 3\0") and data[68:70] == b"GP":
        return _frame(path, "a GeoPackage", lambda: _points(data, layer))
    for mark, advice in _NOT_READ.items():
        if re.match(mark, data[:4096].removeprefix(b"\xef\xbb\xbf"), re.DOTALL):
            raise NotData(f"{path} is {advice}")
    return None


def read_map(path: Path, content: str, timed: bool) -> Frame | None:
    """The points of a GPX, KML or GeoJSON file; None for other text."""
    head = content[:8192].lstrip()
    if head.startswith("<") and (root := re.search(r"<(?:\w+:)?(gpx|kml)[\s>]", head)):
        layer = None if root[1] == "kml" else "track_points" if timed else "waypoints"
        return _frame(path, root[1].upper(), lambda: _points(_plain_xml(content, root[1]), layer))
    if re.match(r'\{\s*"', head) and '"FeatureCollection"' in content:
        return _frame(path, "GeoJSON", lambda: _points(_plain_geojson(content), None))
    if re.match(r'(\[\s*)?\{\s*"|\[\s*\[', head):
        raise NotData(f"{path} is JSON, but not a GeoJSON FeatureCollection; {_BY_PANDAS}")
    return None


def _chosen_layer(names: Sequence[str], layer: str | None) -> str:
    if layer not in names and (layer or len(names) != 1):
        raise NotData(f"set layer to one of {', '.join(map(repr, names))}" if names else "it is empty")
    return layer or names[0]


def _parquet(data: bytes, most_rows: int) -> Any:
    for package in ("pandas", "pyarrow"):
        require(package, "this")
    file = require("pyarrow.parquet", "this").ParquetFile(io.BytesIO(data))
    if file.metadata.num_rows > most_rows:
        raise NotData(f"it may hold at most {most_rows:,} rows; keep a shorter period or fewer users")
    plain = [field.name for field in file.schema_arrow if not field.type.num_fields and "binary" not in str(field.type)]
    # An index becomes ordinary columns, and whole numbers stay whole beside missing ones.
    return file.read(plain).to_pandas(ignore_metadata=True, integer_object_nulls=True)


def _sheet(data: bytes, layer: str | None) -> Any:
    pandas = require("pandas", "this")
    require("python_calamine", "this")
    sheets = pandas.read_excel(io.BytesIO(data), None, header=None, dtype=object, engine="calamine", na_filter=False)
    sheet = sheets[_chosen_layer([name for name, cells in sheets.items() if cells.size], layer)]
    return sheet.where(sheet.notna(), "")


def _plain_xml(content: str, kind: str) -> bytes:
    """The document's features in one layer, without its links, styles and namespaces."""
    if re.search(r"<!ENTITY\s", content):
        raise NotData("it defines entities in a DOCTYPE; remove that")
    found = list(ElementTree.fromstring(content.lstrip()).iter())
    for element in found:
        element.tag = element.tag.rpartition("}")[2]
    for number, track in enumerate(element for element in list(found) if element.tag == "Track"):
        for when, place in zip(track.findall("when"), track.findall("coord"), strict=True):  # GDAL drops their times
            fix = _FIX.format(number, when.text, ",".join((place.text or "").split()))
            found.append(ElementTree.fromstring(f"{fix}</Placemark>"))
    found = [element for element in found if element.find(".//Track") is None]
    kept = ("wpt", "trk") if kind == "gpx" else ("Schema", "Placemark")
    body = "".join(ElementTree.tostring(e, "unicode") for e in found if e.tag in kept)
    body = body if kind == "gpx" else f"<Document>{body}</Document>"
    return f"<{kind}>{_FOR_SNIFFERS}{body}</{kind}>".encode()


def _plain_geojson(content: str) -> bytes:
    """The features, with their map grid if that is given by a code and not by a link."""
    code = re.search(r"EPSG:+(?:[\d.]+:)?(\d+)", json.dumps((whole := json.loads(content)).get("crs")))
    crs = f'"crs": {{"type": "name", "properties": {{"name": "EPSG:{code[1]}"}}}},' if code else ""
    features = re.sub(r'(?i)"crs(\\u0000[^"]*)?": \{', '"": {', json.dumps(whole["features"]))
    return f'{{"type": "FeatureCollection", {crs} "features": {_FOR_SNIFFERS}{features}}}'.encode()


def _points(data: bytes, layer: str | None) -> Any:
    ogr, pandas, pyproj = (require(package, "this") for package in ("pyogrio", "pandas", "pyproj"))
    layers = {name: index for index, (name, geometry) in enumerate(ogr.list_layers(data)) if geometry}
    about, _, shapes, fields = ogr.raw.read(
        data, layers[_chosen_layer([*layers], layer)], force_2d=True, datetime_as_string=True
    )
    if any(shape and len(shape) not in (21, 30) for shape in shapes):  # a point, or a multipoint of one, in WKB
        raise NotData("it holds lines or areas; export a point for each site, or for each time and user")
    if not len(shapes):
        raise NotData("it holds no waypoints" if layer == "waypoints" else "it holds no points or tracks")
    x, y = zip(*(struct.unpack("<2d", shape[-16:]) if shape else (float("nan"),) * 2 for shape in shapes), strict=True)
    place = {"x": x, "y": y}
    if about["crs"] and "Undefined" not in about["crs"]:
        east, north = pyproj.Transformer.from_crs(about["crs"], "EPSG:4326", always_xy=True).transform(x, y)
        place = {"longitude": east, "latitude": north}
    table = pandas.DataFrame(dict(zip(about["fields"], fields, strict=True)), range(len(x))).dropna(axis=1, how="all")
    if "track_fid" in table:  # of GPX
        table = table.filter(["track_fid", "time"]).rename(columns={"track_fid": "track"})
    unplaced = [name for name in table if not any(is_named(name, role) for role in ("x", "y", "longitude", "latitude"))]
    return table[unplaced].assign(**place)
