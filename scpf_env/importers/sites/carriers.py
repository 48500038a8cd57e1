"""Notice that a table of sites holds several carriers."""

import re
from collections import Counter
from dataclasses import replace

from scpf_env.importers.columns.finding import columns_with
from scpf_env.importers.columns.where import as_setting, commonest, comparable, where_columns, where_key
from scpf_env.importers.files.table import Cells, Table
from scpf_env.importers.files.values import clean
from scpf_env.importers.settings import SiteTable

# A word of a header that tells carriers apart, unless another word shows that it counts or measures something else.
_CARRIER_WORD = (
    "(dl|ul|tx|lte|nr|cent(er|re)|carrier|freq(uency|uenz)?)?(e|u|nr)?"
    "(arfcn|bcch|band[aes]?|chan(nel)?|kanal|carrier|fr[eé](q|quen[cz][a-z]*|cuencia))(no|number|id|name|dl|ul|[mg]hz)?"
)
_OTHER_WORD = "(band)?width|bw|spacing|power|pwr|db[mw]|per|count|of|update|inspection"
_CARRIER_NAME = "(dl|tx)?[mg]hz|ch|bannbfdeb|mnc|net|plmn|(network)?op[eé]rat(o|eu)r(name)?|licen[cs]ee|admlbnom"

_TECHNOLOGY = re.compile(r"(?i)((GSM|UMTS|W?CDMA|LTE|NR|[2-5]G)[ _/-]?){1,2}([1-9]\d\d?0)?")
_OPENCELLID = "radio mcc net area cell unit lon lat range samples changeable created updated averageSignal"


def names_a_carrier(header: str) -> bool:
    """Whether a header stands for a channel number, a band, a frequency or an operator, who has carriers of its own."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold())
    carrier, other = (any(re.fullmatch(pattern, word) for word in words) for pattern in (_CARRIER_WORD, _OTHER_WORD))
    return (carrier and not other) or bool(re.fullmatch(_CARRIER_NAME, "".join(words)))


def with_names(table: Table) -> Table:
    """OpenCelliD's files of single countries come without their header."""
    if table.header is None and table.width == 14 and 0 in columns_with(table, _TECHNOLOGY.fullmatch):
        return replace(table, header=_OPENCELLID.split())
    return table


def carrier_columns(table: Table, settings: SiteTable) -> dict[str, int]:
    """The columns of `where`, and those that may tell carriers apart, by their key in `where`."""
    given = where_columns(table, settings.where)
    found = set(columns_with(table, _TECHNOLOGY.fullmatch))
    found |= {column for column, name in enumerate(table.header or []) if names_a_carrier(name)}
    return given | {where_key(table, column): column for column in sorted(found - set(given.values()))}


def several_carriers(columns: dict[str, Cells], settings: SiteTable) -> str | None:
    """If the rows differ in their carrier, a warning with the setting that keeps the commonest."""
    values = {key: comparable(cells) for key, cells in columns.items()}
    mixed = {key: own for key, own in values.items() if len(set(own) - {""}) > 1}
    if not mixed:
        return None
    rows = list(zip(*mixed.values(), strict=True))
    counts = Counter(rows)
    row = rows.index(max(counts, key=lambda carrier: (all(carrier), counts[carrier])))
    where: dict[str, object] = dict(settings.where or ())
    where |= {key: clean(columns[key].texts()[row]) for key in mixed}
    shown = " and ".join(f"{columns[key].column} ({commonest(Counter(columns[key].texts()))})" for key in mixed)
    return (
        f"the rows are on several carriers, going by column {shown}. All sectors are simulated on one carrier, where "
        f"they interfere with each other. To keep one carrier, add {as_setting(where)} to network.sites"
    )
