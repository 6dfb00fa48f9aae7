"""The column and reading flags that every command with a data file shares."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fieldfit.observations.options import USUAL_QUALITY, ReadOptions
from fieldfit.reports.wording import printable

if TYPE_CHECKING:
    from fieldfit.observations.records import Observations

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Observations.")]
Model = Annotated[str, typer.Option("--model", help="A shipped name, a folder or a models:/ URI.")]
Trend = Annotated[
    Literal["none", "linear", "quadratic"],
    typer.Option(help="A polynomial in the coordinates, fitted together with the field."),
]
Transform = Annotated[
    Literal["none", "log", "sqrt", "auto"],
    typer.Option(help="Model the transformed values; auto takes the likeliest."),
]


_REPEATED = list[str] | None
_SPELLINGS = {
    "covariates": ["--covariate"],
    "table": ["--table", "--layer"],
    "value": ["--value", "--band"],
}


def _flag(name: str, metavar: str, text: str, kind: Any = str | None) -> inspect.Parameter:
    spellings = _SPELLINGS.get(name, [f"--{name.replace('_', '-')}"])
    option = typer.Option(*spellings, metavar=metavar or None, help=text)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default={"min_quality": USUAL_QUALITY, "centroids": False}.get(name),
        annotation=Annotated[kind, option],
    )


_FLAGS = (
    _flag("lon", "COLUMN", "Longitude in degrees; ranges are then in km."),
    _flag("lat", "COLUMN", "Latitude in degrees."),
    _flag("x", "COLUMN", "First plane coordinate, or a transect's; ranges are then in its unit."),
    _flag("y", "COLUMN", "Second plane coordinate."),
    _flag(
        "value",
        "COLUMN",
        "The measured column or band, or a pattern such as 'rain*' for several replicates.",
    ),
    _flag("replicate", "COLUMN", "Tells independent fields apart, such as years."),
    _flag("exposure", "COLUMN", "For --model poisson: the time, area or people behind a count."),
    _flag("trials", "COLUMN", "For --model binomial: how many were tried; else one in each row."),
    _flag("below", "COLUMN", "For --model robust: marks the values that are detection limits."),
    _flag(
        "covariates",
        "COLUMN",
        "A column of the mean, or a raster as FILE or NAME=FILE:BAND; may be repeated.",
        _REPEATED,
    ),
    _flag("categorical", "COLUMN", "A covariate whose numbers name classes.", _REPEATED),
    _flag(
        "missing",
        "VALUE",
        "A stand-in for no data, such as -9999; may be repeated. 'none' keeps such numbers.",
        _REPEATED,
    ),
    _flag("min_quality", "LEVEL", "Lowest quality level kept, from 0 (all) to 5 (the best).", int),
    _flag("quality", "COLUMN", "The column of levels, COLUMN=CODE,CODE for good codes, or none."),
    _flag("angles", "UNIT", "Whether longitude and latitude are in degrees or radians."),
    _flag(
        "keep",
        "WHAT",
        "Keep copies, strays, repeats (of maxima), invalid (values) or all; may be repeated.",
        _REPEATED,
    ),
    _flag("decimal", "MARK", "The decimal mark, '.' or ',', where the file leaves it unclear."),
    _flag("encoding", "NAME", "The encoding of a text file that is not Unicode, such as cp1251."),
    _flag("table", "NAME", "The sheet of a workbook, the table of an R file, or a GIS layer."),
    _flag("crs", "SYSTEM", "The coordinate system of a file that states none, as EPSG:32633."),
    _flag("centroids", "", "Take polygons and lines at their centroids.", bool),
)


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared flags, gathered into its parameter `options: ReadOptions`."""

    @functools.wraps(command)
    def gathered(context: typer.Context, **arguments: Any) -> None:
        flags = {flag.name: arguments.pop(flag.name) for flag in _FLAGS}
        for name in ("covariates", "categorical", "missing", "keep"):
            flags[name] = tuple(flags[name] or ())
        source = context.get_parameter_source("min_quality")
        if source is None or source.name == "DEFAULT":  # a table's quality is applied only if asked
            flags["min_quality"] = None
        command(options=ReadOptions(**flags), **arguments)

    own = inspect.signature(command, eval_str=True).parameters
    context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    parameters = [*(own[name] for name in own if name != "options"), *_FLAGS, context]
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered


def print_reading_notes(observations: "Observations") -> None:
    """Say on stderr what was read, assumed and left out."""
    left_out = [f"Left out {n:,}: {reason}." for reason, n in observations.dropped.items()]
    for note in (*observations.notes, *left_out):
        typer.echo(printable(note), err=True)
