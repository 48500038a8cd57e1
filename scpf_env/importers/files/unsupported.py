"""Recognise the formats that are not read, and say how to convert them."""

_BY_GDAL = "convert it with: ogr2ogr new.gpkg FILE"
_BY_GPSBABEL = "convert it to GPX with gpsbabel"
BY_PANDAS = "load it with pandas, and save the table as CSV with to_csv"
NOT_READ = {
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
    rb"SQLite format 3\0": f"an SQLite database; {BY_PANDAS}",
    rb"ARROW1": f"an Arrow or Feather file; {BY_PANDAS}",
    rb"\x80[\2-\5]": f"a pickle, which could run code; if you trust it, {BY_PANDAS}",
    rb"\x93NUMPY": "a NumPy array; write it with numpy.savetxt, or give it from Python",
    rb"(#[^\n]*\n|\s)*\$(node_\(|ns_ at )": (
        "an ns-2 movement script; give the BonnMotion or SUMO file that it was made from, or a CSV of time, node, x, y"
    ),
}
