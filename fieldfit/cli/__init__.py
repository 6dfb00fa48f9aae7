"""The `fieldfit` command. Commands import what they need when they run, so `--help` is quick."""

import atexit
import gc
import sys

import typer

from fieldfit.cli import (
    assess,
    estimate,
    experiment,
    models,
    predict,
    returns,
    run,
    simulate,
    train,
    tune,
    validate,
)
from fieldfit.cli import map as mapping
from fieldfit.errors import InputError, TrainingError
from fieldfit.version import __version__

app = typer.Typer(
    help="Parameters and credible intervals for spatial data at any locations.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("estimate")(estimate.estimate)
app.command("map")(mapping.map_files)
app.command("simulate")(simulate.simulate)
app.command("predict")(predict.predict)
app.command("validate")(validate.validate)
app.command("returns")(returns.returns)
app.command("train")(train.train)
app.command("tune")(tune.tune)
app.command("assess")(assess.assess)
app.command("run")(run.run)
app.command("experiment")(experiment.experiment)
app.add_typer(models.app, name="models")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"fieldfit {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False,
        "--version",
        callback=_print_version,
        is_eager=True,
        help="Show the version and exit.",
    ),
) -> None:
    """Flags that come before any command."""


def main() -> None:
    """Run the command line: bad input exits 2 and a failed run exits 1, each with one line."""
    # The libraries' objects live to the end, and searching them for cycles would take over a
    # second in all.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="fieldfit")
    except (InputError, TrainingError) as error:
        print(f"fieldfit: {' '.join(str(error).split())}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
