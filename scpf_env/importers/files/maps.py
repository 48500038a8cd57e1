"""Read the points of GPX, KML, GeoJSON and GeoPackage files."""

import json
import re
import struct
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from scpf_env.importers.files.errors import NotData, require
from scpf_env.importers.files.headers import names_a_coordinate
from scpf_env.importers.files.libraries import chosen_layer, guarded_frame
from scpf_env.importers.files.typed import Frame
from scpf_env.importers.files.unsupported import BY_PANDAS

_FIX = "<Placemark><name>{}</name><TimeStamp><when>{}</when></TimeStamp><Point><coordinates>{}</coordinates></Point>"
_FOR_SNIFFERS = " " * 2**16  # GDAL picks a driver by the first bytes, and some drivers fetch what a file points to


def read_map(path: Path, content: str, timed: bool) -> Frame | None:
    """The points of a GPX, KML or GeoJSON file; None for other text."""
    head = content[:8192].lstrip()
    root = re.search(r"<(?:\w+:)?(gpx|kml)[\s>]", head)
    if head.startswith("<") and root:
        kind = root[1]
        layer = None
        if kind == "gpx":
            layer = "track_points" if timed else "waypoints"
        return guarded_frame(path, kind.upper(), lambda: read_points(_plain_xml(content, kind), layer))
    if re.match(r'\{\s*"', head) and '"FeatureCollection"' in content:
        return guarded_frame(path, "GeoJSON", lambda: read_points(_plain_geojson(content), None))
    if re.match(r'(\[\s*)?\{\s*"|\[\s*\[', head):
        raise NotData(f"{path} is JSON, but not a GeoJSON FeatureCollection; {BY_PANDAS}")
    return None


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
    if kind == "kml":
        body = f"<Document>{body}</Document>"
    return f"<{kind}>{_FOR_SNIFFERS}{body}</{kind}>".encode()


def _plain_geojson(content: str) -> bytes:
    """The features, with their map grid if that is given by a code and not by a link."""
    whole = json.loads(content)
    code = re.search(r"EPSG:+(?:[\d.]+:)?(\d+)", json.dumps(whole.get("crs")))
    crs = f'"crs": {{"type": "name", "properties": {{"name": "EPSG:{code[1]}"}}}},' if code else ""
    features = re.sub(r'(?i)"crs(\\u0000[^"]*)?": \{', '"": {', json.dumps(whole["features"]))
    return f'{{"type": "FeatureCollection", {crs} "features": {_FOR_SNIFFERS}{features}}}'.encode()


def read_points(data: bytes, layer: str | None) -> Any:
    ogr, pandas, pyproj = (require(package, "this") for package in ("pyogrio", "pandas", "pyproj"))
    layers = {name: index for index, (name, geometry) in enumerate(ogr.list_layers(data)) if geometry}
    about, _, shapes, fields = ogr.raw.read(
        data, layers[chosen_layer([*layers], layer)], force_2d=True, datetime_as_string=True
    )
    if any(shape and len(shape) not in (21, 30) for shape in shapes):  # a point, or a multipoint of one, in WKB
        raise NotData("it holds lines or areas; export a point for each site, or for each time and user")
    if not len(shapes):
        raise NotData("it holds no waypoints" if layer == "waypoints" else "it holds no points or tracks")

    # A point's last 16 bytes are its coordinates. On a known map grid they are turned into degrees.
    x, y = zip(*(struct.unpack("<2d", shape[-16:]) if shape else (float("nan"),) * 2 for shape in shapes), strict=True)
    place = {"x": x, "y": y}
    if about["crs"] and "Undefined" not in about["crs"]:
        east, north = pyproj.Transformer.from_crs(about["crs"], "EPSG:4326", always_xy=True).transform(x, y)
        place = {"longitude": east, "latitude": north}
    table = pandas.DataFrame(dict(zip(about["fields"], fields, strict=True)), range(len(x))).dropna(axis=1, how="all")
    if "track_fid" in table:  # of GPX
        table = table.filter(["track_fid", "time"]).rename(columns={"track_fid": "track"})
    unplaced = [name for name in table if not names_a_coordinate(name)]
    return table[unplaced].assign(**place)
