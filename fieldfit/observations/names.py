"""What the name of a column says: its usual part, its unit, or whose quality it is."""

import re
import unicodedata
from collections.abc import Callable, Sequence

_DEGREES = r"(_?(deg|degrees|dd|wgs84|e|n|east|north|rad|radians))*"
_LENGTH = r"(_(coord|coordinate|utm|km|m|ft))*"
_USUAL = {
    "lon": re.compile(rf"(decimal_?|nav_)?(lon|long|lng|longitude){_DEGREES}"),
    "lat": re.compile(rf"(decimal_?|nav_)?(lat|latitude){_DEGREES}"),
    "x": re.compile(rf"(utm_?|coord_)?(x|xcoord|x_?location|easting){_LENGTH}"),
    "y": re.compile(rf"(utm_?|coord_)?(y|ycoord|y_?location|northing){_LENGTH}"),
    "value": re.compile(r"values?|sst|sea_surface_temperature|analysed_sst"),
}
_MARKS = {
    "lon": {"units": "degrees?[_ ]?(east|e)", "standard_name": "longitude"},
    "lat": {"units": "degrees?[_ ]?(north|n)", "standard_name": "latitude"},
    "x": {"axis": "x", "standard_name": "projection_x_coordinate|grid_longitude"},
    "y": {"axis": "y", "standard_name": "projection_y_coordinate|grid_latitude"},
}
AXES = tuple(_MARKS)
_BOOKKEEPING = re.compile(
    r"|unnamed_\d+|index(_level_\d+)?|(.*_)?id|objectid|fid|row|station|site|replicate"
    r"|year|month|day|date|time|quality_level(_.*)?|qual_sst.*"
)
_BRACKETED_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_QUALITY = re.compile(r"quality_level(?:_(.+))?|qual_(sst.*)")
_PLACE_WORDS = re.compile(
    r"(.*_)?(x|y|e|n|(east|north)(ing)?s?|[xy](coord|pos|loc|utm|c|km|m)\w*|(lon|lat)\w*)(_.*)?"
)
_NAMES_LISTED = 20


def plain(name: str) -> str:
    """A name without its case, punctuation and bracketed unit: "Sea Temp (K)" is "sea_temp"."""
    name = unicodedata.normalize("NFKC", name).strip()
    bracketed = _BRACKETED_UNIT.fullmatch(name)
    return re.sub(r"[\W_]+", "_", (bracketed[1] if bracketed else name).casefold()).strip("_")


def spelled(wanted: str, names: Sequence[str]) -> list[str]:
    """The names that a flag's `wanted` means: exactly, or else but for case and punctuation."""
    if "*" in wanted:
        return [name for name in names if name == wanted]
    exact = [name for name in names if name == wanted]
    return exact or [name for name in names if plain(name) == plain(wanted) != ""]


def is_usual(role: str, name: str) -> bool:
    """Whether `name` is a usual one for "lon", "lat", "x", "y" or "value"."""
    return _USUAL[role].fullmatch(plain(name)) is not None


def is_marked(role: str, attribute: Callable[[str], object]) -> bool:
    """Whether a variable's attributes say, in CF's way, that it is this one of the `AXES`."""
    return any(re.fullmatch(mark, str(attribute(key)), re.I) for key, mark in _MARKS[role].items())


def is_measurement(name: str) -> bool:
    """Whether a column of numbers could be the values, being no identifier, time or place."""
    return not _BOOKKEEPING.fullmatch(plain(name)) and not any(is_usual(r, name) for r in _USUAL)


def suggests_place(name: str) -> bool:
    """Whether a name, though perhaps no usual one, sounds like a coordinate's."""
    return _PLACE_WORDS.fullmatch(plain(name)) is not None


def unit_in(name: str) -> str | None:
    """The unit in a name such as "sst (K)" or "x_km"."""
    if bracketed := _BRACKETED_UNIT.fullmatch(name):
        return bracketed[2]
    suffix = re.search(r"_(km|m|cm|mm|ft|ppm|(?i:deg|degrees|rad|radians))$", name)
    return suffix[1] if suffix else None


def usual_quality(names: Sequence[str], value: str) -> str | None:
    """The column whose name says that it is the quality of `value`, as GHRSST and NASA write it."""
    plains, merits = [plain(name) for name in names], {}
    for name, spelling in zip(names, plains, strict=True):
        if name == value or not (match := _QUALITY.fullmatch(spelling)):
            continue
        owner = re.compile(f"(.*_)?{re.escape(match[1] or match[2] or '')}")
        if not match.lastindex or owner.fullmatch(plain(value)):
            merits[name] = 2 if match.lastindex else 1
        elif not any(owner.fullmatch(other) and not _QUALITY.fullmatch(other) for other in plains):
            merits[name] = 0
    best = [name for name in merits if merits[name] == max(merits.values())]
    return best[0] if len(best) == 1 and not _QUALITY.fullmatch(plain(value)) else None


def listed(names: Sequence[str]) -> str:
    """Names for a message, cut short when they are many or long."""
    shown = ", ".join(repr(name[:40]) for name in names[:_NAMES_LISTED])
    more = len(names) - _NAMES_LISTED
    return f"{shown} and {more} more" if more > 0 else shown or "no columns"
