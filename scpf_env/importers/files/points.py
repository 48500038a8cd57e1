"""Both coordinates in one cell, as maps, GIS tools and open data portals write them."""

import re

WKT = re.compile(r"POINT\s*Z?\s*\(\s*([^\s,()]+)\s+([^\s,()]+)(?:\s+[^\s,()]+)?\s*\)", re.IGNORECASE)
_N = r"(?>[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)"
_ANGLE = r"\d[\d.,°o'′’\"”\s]*?"
_A = f"(?P<a>{_N})°?"
_B = f"(?P<b>{_N})°?"
_FORMS = {  # each with the order that it implies, if any
    rf"(?:SRID=\d+;)?(?:MULTI)?POINT ?Z?M? ?\(+ *{_A} +{_B}(?: +{_N})* *\)+": None,
    rf"[(\[]? *{_A}(?P<mark> *[,;/ ] *){_B}(?:(?P=mark){_N})? *[)\]]?": None,
    r"[(\[]?(?P<a>[+-]?\d+(?:,\d+)?)°?(?: *[;/ ]|, ) *(?P<b>[+-]?\d+(?:,\d+)?)°?[)\]]?": None,
    rf"[^;|\t\"]+\({_A}, {_B}\)": None,  # after an address
    rf"(?:geo:|https?://\S*(?:!3d|@|[?&]\w+=)){_A}(?:,|%2C|!4d){_B}\S*": "lat-lon",
    rf"\{{.*coordinates\W+\[ *{_A}, *{_B}[^\[]*\}}": "lon-lat",
    rf"(?:[{{(].*\b)?lat[a-z]*\W+?{_A}\W.*\b(?:lon|lng)[a-z]*\W+?{_B}(?:.*[}})])?": "lat-lon",
    rf"(?:[{{(].*\b)?(?:lon|lng)[a-z]*\W+?{_A}\W.*\blat[a-z]*\W+?{_B}(?:.*[}})])?": "lon-lat",
    **{
        form: order
        for order, one, two in (("lat-lon", "[NS]", "[EW]"), ("lon-lat", "[EW]", "[NS]"))
        for form in (
            f"(?P<a>{_ANGLE}{one})[ ,;/]*(?P<b>{_ANGLE}{two})",
            f"(?P<a>{one} ?{_ANGLE})(?P<b>{two} ?{_ANGLE})",
        )
    },
}
_COMPILED = [(re.compile(form, re.IGNORECASE), order) for form, order in _FORMS.items()]
_LONGEST = 400  # characters
_UNMISTAKABLE = re.compile(
    r"(?i)[(\[{°′]|lat|geo:|http|\.\d+ ?[NS]|^[NS] ?\d+\.|^[+-]?\d+(\.\d+|,\d{4,})[ ,;/]+\S+[.,]\d+$"
)


def split_point(cell: str) -> tuple[float, float, str | None] | None:
    """The two numbers as they come, and "lat-lon" or "lon-lat" if the cell shows which. None if it is no point."""
    for form, order in _COMPILED if len(cell) <= _LONGEST else ():
        match = form.fullmatch(cell)
        if match:
            return _number(match["a"]), _number(match["b"]), order
    return None


def is_point(cell: str) -> bool:
    """Whether a cell is a point, and not just two cells that a wrong separator left together."""
    return bool(_UNMISTAKABLE.search(cell) and split_point(cell))


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:  # degrees, minutes and seconds, with a hemisphere
        parts = (float(part.replace(",", ".")) for part in re.findall(r"\d+(?:[.,]\d+)?", text))
        return sum(part / 60**k for k, part in enumerate(parts)) * (-1 if set(text.upper()) & {"S", "W"} else 1)
