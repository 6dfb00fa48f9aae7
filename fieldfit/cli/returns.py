"""`fieldfit returns`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fieldfit.cli.options import Files, Model, print_reading_notes, with_read_options
from fieldfit.cli.results import Format, check_outputs, print_result
from fieldfit.files import PICTURES, write_text
from fieldfit.loading import load
from fieldfit.observations.options import ReadOptions
from fieldfit.progress import say
from fieldfit.reports.wording import printable

if TYPE_CHECKING:
    from fieldfit.estimators.returns.analysis import Returns
    from fieldfit.observations.records import Observations

DEFAULT_MODEL = "extremal-t"
ENDINGS = ".csv or .json, or for a GIS .gpkg or .parquet"
QUIET_STATIONS = 200


@with_read_options
def returns(
    files: Files,
    options: ReadOptions,
    model: Model = DEFAULT_MODEL,
    period: Annotated[
        list[float] | None,
        typer.Option(metavar="YEARS", help="A return period; may be repeated. Else 10, 50, 100."),
    ] = None,
    level: Annotated[
        list[float] | None,
        typer.Option(metavar="VALUE", help="Also the chances of passing this; may be repeated."),
    ] = None,
    station: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A station for the chances; may be repeated. Else all."),
    ] = None,
    row: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="Or the file's Nth station, from 1; may be repeated."),
    ] = None,
    column: Annotated[
        str | None, typer.Option("--id", metavar="COLUMN", help="The stations' names or ids.")
    ] = None,
    seed: Annotated[int, typer.Option(help="For the draws behind the chances.")] = 0,
    form: Annotated[Format, typer.Option("--format", help="How to print.")] = "table",
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write the stations as .csv, .gpkg or .parquet, or everything as .json.",
        ),
    ] = None,
    chances: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the chances as .csv.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the return levels: .png, .svg or .pdf."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace those files.")] = False,
) -> None:
    """Return levels from annual maxima, and the chance that any or all stations pass theirs."""
    from fieldfit.estimators.returns.analysis import Question, find_returns, require_maxima
    from fieldfit.observations.reading import read_observations
    from fieldfit.observations.stations import read_stations
    from fieldfit.observations.traits import Traits
    from fieldfit.reports import returns as text

    question = Question.of(period, level, seed)
    asked = {"out": (out, ENDINGS), "chances": (chances, ".csv"), "plot": (plot, PICTURES)}
    check_outputs(files, overwrite, **asked)
    require_maxima(estimator := load(model))
    observations = read_observations(files, options, Traits.of(estimator.family))
    estimator.family.check_mean(data := observations.data(), estimator.recipe.name)
    stations = read_stations(files, options, observations, column)
    chosen = stations.choose(station or (), row or ())
    if len(data.coords) > QUIET_STATIONS:
        say(f"Fitting {len(data.coords):,} stations, and drawing their storms")
    found = find_returns(estimator, data, stations, chosen, question)

    forms = {
        "table": text.as_table(found, observations, estimator.source),
        "csv": text.as_csv(found.stations),
        "json": text.as_json(found, observations, estimator.source),
    }
    notes = list(stations.notes)
    if out is not None:
        if (kind := out.suffix.lower()[1:]) in forms:
            write_text(out, forms[kind])
        else:
            text.write_stations(out, found, observations, estimator.source)
        notes.append(f"Results: {out}")
    if chances is not None:
        write_text(chances, text.as_csv(found.chances))
        notes.append(f"Chances: {chances}")
    if plot is not None:
        maxima = data.values.T[stations.rows.argsort(kind="stable")]
        notes.append(_draw(plot, found, list(maxima), observations))
    print_reading_notes(observations)  # only now, so that a refusal is the one line printed
    for note in notes:
        typer.echo(printable(note), err=True)
    print_result(forms[form], form)
    unprinted = text.chance_lines(found) * (form == "csv") + text.flag_sentences(found)
    for line in unprinted * (form != "table"):
        typer.echo(line, err=True)


def _draw(path: Path, found: "Returns", maxima: list, data: "Observations") -> str:
    from fieldfit.reports.return_plots import write_plot

    table = found.stations[found.stations["chosen"]]
    names = (table["station"] + " " + table.get("name", "")).str.strip()
    records = [(name, maxima[place]) for place, name in names.items()]
    longest = max([100, *found.chances["period"].dropna()])
    shown = write_plot(path, records, data.value_name, longest)
    if shown == len(records):
        return f"Plot: {path}"
    more = "" if path.suffix.lower() == ".pdf" else ", or use a .pdf"
    return f"Plot: {path} (the first {shown} of {len(records):,} stations; choose others{more})"
