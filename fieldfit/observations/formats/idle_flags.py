"""Flags that mean nothing in some files. Each gets a note, so that none is ignored in silence."""

from fieldfit.observations.columns import Columns
from fieldfit.observations.numerals import is_number
from fieldfit.observations.options import ReadOptions

_IDLE_IN = {
    "min_quality": "with no quality level of a usual name; name one with --quality",
    "decimal": "that holds no numbers as text",
    "encoding": "that states its own encoding",
    "table": "that has no sheets, layers or R objects",
    "angles": "of plane coordinates",
}


def idle_flag_notes(columns: Columns, options: ReadOptions) -> list[str]:
    """A note for each flag that was given, and that the file's reader did not heed."""
    given = [
        (name, f"--{name.replace('_', '-')}", kind)
        for name, kind in _IDLE_IN.items()
        if getattr(options, name) is not None
    ]
    if options.centroids:
        given.append(("centroids", "--centroids", "that has no geometry"))
    if "invalid" in options.keep:
        given.append(("invalid", "--keep invalid", "that is not NetCDF"))
    for word in options.missing:
        if not is_number(word) and word.casefold() != "none":
            given.append(("words", f"--missing {word}", _IDLE_IN["decimal"]))
    return [
        f"{flag} has no effect on a file {kind}."
        for name, flag, kind in given
        if name not in columns.heeded
    ]
