"""Split a column's header into its name and its unit, and recognise the titles of radio cells and of times."""

import re

from scpf_env.importers.files.values import clean

_SPELLINGS = """ns nanos nanoseconds, us μs micros microseconds, ms msec millis milliseconds, s sec secs second seconds,
    min mins minute minutes, h hr hour hours, d day days, mm, cm, m metre metres meter meters, km kilometres kilometers,
    ft feet, mi miles, deg ° degree degrees dd, rad radians, dbm, dbw, w watt watts, mw milliwatts, kw kilowatts, utc"""
UNITS = {spelling: group.split()[0] for group in _SPELLINGS.split(",") for spelling in group.split()}

# Patterns for a header's plain name. Opening a file needs these few, and `columns/names.py` has the others.
_CELLS = "cell|sector|zone|square|grid|area|tile|zelle|cellule|celda|cella"
_SITES = "site|(base)?station|bs|bts|[eg]?nodeb|[eg]nb|tower|node|mast"
_KEY = "s?(id|no|nr|number|name|label|code|key|index)?"
CELL = f"(lte|nr|eutran(fdd|tdd)?|local|serving)?({_CELLS}){_KEY}|id({_CELLS})|[en]?cg?i"
SITE = f"({_SITES}){_KEY}|id({_SITES})?|name"
HOUR = "(start|local)?(hours?|hr)(ofday|oftheday)?|h|hh|stunde|heure|hora|ora"
TIME = "time|t|timestamp|datetime|ts|epoch|unixtime|simtime|timesteptime|gpstime|recordedat|seconds"
TIME_OF_DAY = f"(start|begin|local)?({TIME})(ofday|start|interval|slot)?|start|period|interval|slot"
X = "(pos|position|coord|loc|vehicle)?x|x(pos|position|coord)|easting|east"
Y = "(pos|position|coord|loc|vehicle)?y|y(pos|position|coord)|northing|north"
LATITUDE = "(gps|site)?(lat|latitude)|locationlat"
LONGITUDE = "(gps|site)?(lon|longitude)|lng|long|locationlong"


def name_and_unit(header: str) -> tuple[str, str | None]:
    """Split a header such as "Pos X [km]" into its plain name and its unit: ("posx", "km")."""
    words = re.findall(r"[^\W_]+|°", clean(header).casefold())
    if len(words) > 1 and words[-1] in UNITS and words[-2] != "of":  # not "time of day"
        return "".join(words[:-1]), UNITS[words[-1]]
    return "".join(words), None


def names_sectors(header: str) -> bool:
    """Whether a header stands over the names of cells or of sites."""
    return bool(re.fullmatch(f"{CELL}|{SITE}", name_and_unit(header)[0]))


def names_times(header: str) -> bool:
    """Whether a header stands over times of day or timestamps."""
    return bool(re.fullmatch(f"{HOUR}|{TIME_OF_DAY}", name_and_unit(header)[0]))


def names_a_coordinate(header: str) -> bool:
    """Whether a header stands over one coordinate of a position."""
    return bool(re.fullmatch(f"{X}|{Y}|{LATITUDE}|{LONGITUDE}", name_and_unit(header)[0]))
