"""`fieldfit validate`."""

import itertools
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fieldfit.cli.options import Files, print_reading_notes, with_read_options
from fieldfit.cli.results import Format, check_outputs, print_result
from fieldfit.errors import InputError
from fieldfit.files import PICTURES, write_text
from fieldfit.loading import load
from fieldfit.observations.names import spelled
from fieldfit.observations.options import ReadOptions
from fieldfit.progress import progress_if, say

if TYPE_CHECKING:
    from fieldfit.estimators.estimator import Estimator
    from fieldfit.observations.traits import Traits
    from fieldfit.reports.validation import Validation

QUIET_VALUES = 30_000  # in all the fits


def _several(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeat it to compare.")


@with_read_options
def validate(
    files: Files,
    options: ReadOptions,
    models: Annotated[
        list[str] | None, _several("--model", "MODEL", "As for estimate; gp by default.")
    ] = None,
    transforms: Annotated[
        list[str] | None, _several("--transform", "NAME", "none, log, sqrt or auto.")
    ] = None,
    trends: Annotated[
        list[str] | None, _several("--trend", "NAME", "none, linear or quadratic.")
    ] = None,
    sets: Annotated[
        list[str] | None,
        _several(
            "--covariate-set",
            "A,B",
            "Covariates to try together, or none. Without this flag, those of --covariate are "
            "tried all together, without each, and not at all.",
        ),
    ] = None,
    scheme: Annotated[
        Literal["both", "random", "blocks"], typer.Option(help="How to choose the sites held out.")
    ] = "both",
    folds: Annotated[
        int | None,
        typer.Option(metavar="K", help="Parts to hold out in turn: 5, or more for few sites."),
    ] = None,
    block_size: Annotated[
        float | None,
        typer.Option(metavar="SIDE", help="In the unit of ranges; by default it gives 25 blocks."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the folds.")] = 0,
    form: Annotated[Format, typer.Option("--format", help="How to print.")] = "table",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the scores: .csv or .json.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the calibration: .png, .svg or .pdf.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace those files.")] = False,
) -> None:
    """Cross-validate predictions, and rank models, transforms, trends and covariates."""
    from fieldfit.estimators.validation.candidates import candidates_of
    from fieldfit.estimators.validation.contest import SCHEMES, Contest
    from fieldfit.observations.reading import read_observations
    from fieldfit.reports.validation import Validation

    _check_folds(scheme, folds, block_size, seed)
    check_outputs(files, overwrite, out=(out, ".csv or .json"), plot=(plot, PICTURES))
    estimators = {name: load(name) for name in models or ["gp"]}
    named = [[] if one.strip() == "none" else one.split(",") for one in sets or ()]
    further = [name.strip() for one in named for name in one]
    wider = replace(options, covariates=(*options.covariates, *further))
    observations = read_observations(files, wider, _traits(estimators))
    tried = _covariate_sets(list(observations.covariates), options, named)
    candidates = candidates_of(estimators, transforms or ["none"], trends or ["none"], tried)
    data = observations.data()
    for candidate in candidates:
        candidate.check(data)
    contest, schemes = Contest.of(data, folds, seed), SCHEMES if scheme == "both" else [scheme]
    fits, done = len(schemes) * contest.rounds * contest.run * len(candidates), itertools.count(1)
    with progress_if(fits * data.values.size > QUIET_VALUES, "Validating", fits, "fits") as advance:
        rankings = [
            contest.rank(candidates, one, block_size, lambda: advance(next(done)))
            for one in schemes
        ]
    _report(Validation(observations, contest, rankings), form, out, plot)


def _check_folds(scheme: str, folds: int | None, block_size: float | None, seed: int) -> None:
    if folds is not None and folds < 2:
        raise InputError(f"--folds must be at least 2, not {folds}")
    if seed < 0:
        raise InputError(f"--seed must be a whole number from 0 up, not {seed}")
    if block_size is not None and not 0 < block_size < math.inf:
        raise InputError(f"--block-size must be a length above 0, not {block_size:g}")
    if block_size is not None and scheme == "random":
        raise InputError("--block-size is for blocks, and --scheme random has none")


def _traits(estimators: dict[str, "Estimator"]) -> "Traits":
    """Those of the model that asks most of the file."""
    from fieldfit.observations.traits import Traits

    each = {name: Traits.of(estimator.family) for name, estimator in estimators.items()}
    for name, traits in each.items():
        if not (traits.kriges or traits.counted):
            raise InputError(
                f"model '{name}' makes no predictions to validate; judge its fit with "
                "`fieldfit estimate --plot`"
            )
    return max(each.values(), key=lambda traits: (traits.counted, len(traits.takes_extras)))


def _covariate_sets(
    read: list[str], options: ReadOptions, named: list[list[str]]
) -> list[tuple[str, ...]]:
    """Each `named` set beside the covariates of `options`, or else those with some left out."""
    if not named:
        return [tuple(name for name in read if name != gone) for gone in (None, *read)] + [()]

    def found(flags: Any) -> set[str]:
        each = [replace(options, covariates=(flag.strip(),), categorical=()) for flag in flags]
        names = [name for one in each for name in one.rasters or one.covariates]
        return {column for name in names for column in spelled(name, read)}

    sets = [found(names) for names in named]
    always = found(options.covariates) | (found(options.categorical) - set().union(*sets))
    return [tuple(name for name in read if name in always | own) for own in sets]


def _report(found: "Validation", form: Format, out: Path | None, plot: Path | None) -> None:
    from fieldfit.reports import validation

    texts = {"table": validation.as_table, "csv": validation.as_csv, "json": validation.as_json}
    if out is not None:
        write_text(out, texts[out.suffix.lower()[1:]](found))
    if plot is not None:
        from fieldfit.reports.plotting import write_pages
        from fieldfit.reports.validation_plots import draw

        write_pages(plot, iter([draw(found)]))
    print_reading_notes(found.observations)
    for label, path in ("Scores", out), ("Plot", plot):
        if path is not None:
            say(f"{label}: {path}")
    print_result(texts[form](found), form)
    for line in validation.verdicts(found) + validation.caveats(found) if form != "table" else ():
        say(line)
