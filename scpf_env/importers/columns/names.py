"""What a column's header says: which quantity it holds, and in which unit."""

import re
from collections.abc import Collection

from scpf_env.importers.files.headers import (
    CELL,
    HOUR,
    LATITUDE,
    LONGITUDE,
    SITE,
    TIME,
    TIME_OF_DAY,
    UNITS,
    X,
    Y,
    name_and_unit,
)

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048, "mi": 1609.344}
POWERS = {"dbm": 0, "dbw": 30, "mw": 1.0, "w": 1e3, "kw": 1e6}  # added to give dBm, or a factor to give mW

_MOVERS = "user|ue|vehicle|veh|car|taxi|cab|bus|node|device|agent|person|pedestrian|driver|object|mobile|subject|walker"
_TRIPS = "trip|track|trace|traj|trajectory"
_ID = "(id|no|nr|number|name|ref)?"
_USUAL = {
    "time": TIME,
    "date": "date",
    "user": f"({_MOVERS}){_ID}|id({_MOVERS})?|uid|mmsi|imsi",
    "trip": f"({_TRIPS}){_ID}|id({_TRIPS})|name",
    "x": X,
    "y": Y,
    "latitude": LATITUDE,
    "longitude": LONGITUDE,
    "azimuth": "azimuth|azimut|az|azi|bearing|boresight|direction|orientation|antennaazimuth",
    "power": "(tx)?(power|pwr|powerdbm)|tx|ptx|transmitpower",
    "measurement": "z|alt|altitude|ele|elevation|height|speed|velocity|v|vx|vy|heading|course|angle|accuracy|hdop|"
    "satellites|acceleration|distance|rsrp|rsrq|rssi|sinr|snr|index|row|remarks|comment|note|notes",
}
# The columns of tables whose rows are sectors, or cells and times. They say nothing about a trace.
_OF_TRAFFIC = {
    "cell": CELL,
    "site": SITE,
    "hour": HOUR,
    "time of day": TIME_OF_DAY,
    "calendar": "date|datum|fecha|day|weekday|dayofweek|dow|week|month|year",
    "minute": "minutes?|min",
}
# Where no column has a usual name, a stem among words that leave its meaning alone will do.
_STEMS = {
    "time": "t|time|timestamp|seconds|elapsed|zeit|zeitstempel|tiempo|temps",
    "user": f"{_MOVERS}|ped|participant|individual|entity|truck|bike|ship|vessel|phone|rider|robot|drone|uav|imei|uuid",
    "x": "x|easting|rechtswert",
    "y": "y|northing|hochwert",
    "latitude": "lat|latitude?|latitudine|breite|breitengrad",
    "longitude": "lon|lng|long|longitude?|longitudine|l(ä|ae)nge(ngrad)?",
    "azimuth": "azimuth?|bearing|boresight",
    "power": "power|pwr",
}
_ASIDE = (
    f"({_MOVERS}|gps|gnss|geo|wgs(84)?|utm|dec(imal)?|site|cell|sector|ant(enna)?|station|tower|bs|enb|pos(ition)?|"
    "loc(ation)?|coord(inate)?s?|point|local|global|world|map|cent(er|re)|unix|epoch|sim(ulation)?|record|sample|event|"
    "tx|transmit(ter)?|output|id(entifier)?|code|key|value|in|utc|check)"
)


def _spelt_out(name: str, role: str) -> re.Match[str] | None:
    units = "|".join(unit for unit in UNITS if len(unit) > 1 or unit == "w")  # "times" are not in seconds
    return re.fullmatch(f"{_ASIDE}{{0,3}}({_STEMS[role]}){_ASIDE}{{0,3}}(?P<unit>{units})?", name)


def is_named(header: str, role: str | None, loosely: bool = False) -> bool:
    """Whether a header is a usual name for `role`, or for anything if that is None."""
    name = name_and_unit(header)[0]
    if role and loosely:
        return bool(_spelt_out(name, role))
    if role is None:
        return bool(re.fullmatch("|".join(_USUAL.values()), name))
    return bool(re.fullmatch(_USUAL.get(role) or _OF_TRAFFIC[role], name))


def unit_within(header: str, role: str, units: Collection[str]) -> str | None:
    """One of `units` that is not the header's last word, as in "Powerdbw", "elapsedMs" or "x (km) from the port"."""
    glued = _spelt_out(name_and_unit(header)[0], role)
    found = [glued["unit"] if glued else None, *re.findall(r"[(\[](\w+)\b(?! ?\d)", header)]
    found += re.findall(r"(?<=[a-z])(?!Day$|Hour$)[A-Z][a-z]+$", header)
    if role == "power":
        found += re.findall(r"(?i)db[mw]|(?:milli|kilo)watts|watt|(?<![a-z])[mk]?w(?![a-z/])", header)
    return next((unit for word in found if word and (unit := UNITS.get(word.casefold(), "")) in units), None)
