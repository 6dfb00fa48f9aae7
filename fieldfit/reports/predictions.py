"""The work of `fieldfit predict`: a result for each site, and notes on it."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fieldfit.dataset import Covariate
from fieldfit.estimators.families import known_flags
from fieldfit.estimators.prediction.distribution import Findings, Table
from fieldfit.estimators.prediction.field import Known, Tally
from fieldfit.estimators.prediction.predictors import Predicts, with_sizes
from fieldfit.estimators.prediction.simulation import Draws
from fieldfit.observations.records import Labels, Observations, sort_by_code
from fieldfit.observations.sites import Sites
from fieldfit.progress import progress_if
from fieldfit.reports.wording import counted, rounded

QUIET_SITES = 30_000  # fewer take a second or two, and show no progress


def predict_sites(
    predictor: Predicts, observations: Observations, sites: Sites, draws: Draws | None
) -> Table:
    """Predict each site from its own replicate. It gets NaN if that has no observations."""
    count, replicates = len(sites.coords), _replicates(observations, sites)
    asked = [(sites.coords[rows], _known(sites, rows), k) for k, rows in replicates.items()]
    with _progress(count > QUIET_SITES, "Predicting", count) as tally:
        tables = [predictor.predict(*one, tally) for one in asked]
    if draws is not None:
        with _progress(count > QUIET_SITES / 10, "Drawing", count) as tally:
            for table, one in zip(tables, asked, strict=True):
                table["draws"] = predictor.draw(*one, draws, tally)
    if sites.replicate is None:
        return tables[0]
    result = {name: np.full(count, np.nan) for name in predictor.columns}
    if draws is not None:
        result["draws"] = np.full((draws.count, count), np.nan)
    for table, rows in zip(tables, replicates.values(), strict=True):
        for name in result:
            result[name][..., rows] = table.pop(name)
    return result


def summary(findings: Findings, sites: Sites, prediction: Table) -> list[str]:
    """What was set aside, how well values that were left out are predicted, and what is blank."""
    notes = []
    if findings.outliers:
        notes.append(f"Set aside {counted(findings.outliers, 'outlier')}.")
    if findings.left_out:
        notes.append(_left_out_note(*findings.left_out))
    notes += [f"Flag {flag}: {known_flags()[flag]}" for flag in findings.flags]
    if findings.usual_size:
        notes.append("Predictions are for one unit of exposure, or one trial.")
        if sites.sizes is None or np.isnan(sites.sizes).any():
            notes.append(
                f"Where a site has no exposure or trials of its own, sd, lower and upper are for "
                f"a new count with {findings.usual_size:g}, the data's median."
            )
    if blank := int(np.isnan(prediction["mean"]).sum()):
        known = _covariates(sites, slice(None))
        lacking = "".join(f"no '{name}', " for name in known if np.isnan(known[name].values).any())
        notes.append(
            f"Left blank {blank:,}: {lacking}no coordinates, or a replicate with no observations."
        )
    return notes


def _left_out_note(values: np.ndarray, found: Table) -> str:
    error = np.sqrt(np.mean((values - found["mean"]) ** 2))
    covered = np.mean((found["lower"] <= values) & (values <= found["upper"]))
    return (
        f"Leaving out {counted(len(values), 'observation')}, one at a time: root mean square "
        f"error {rounded(error)}; 95% bounds cover {covered:.1%}."
    )


def _replicates(observations: Observations, sites: Sites) -> dict[int, np.ndarray | slice]:
    """The number of each that has both observations and sites, and its rows of the sites."""
    if sites.replicate is None or observations.replicate is None:
        return {0: slice(None)}
    codes, observed = sites.replicate.codes, np.unique(observations.replicate.codes)
    order, starts = sort_by_code(codes + 1, max(codes.max(), observed[-1]) + 2)  # -1 is no label
    each = (order[starts[code + 1] : starts[code + 2]] for code in observed)
    return {replicate: rows for replicate, rows in enumerate(each) if len(rows)}


@contextmanager
def _progress(slow: bool, title: str, sites: int) -> Iterator[Tally]:
    with progress_if(slow, title, sites, "sites") as advance:
        done = 0.0

        def tally(more: float) -> None:
            nonlocal done
            advance(round(done := done + more))

        yield tally
        advance(sites)  # with those that are left blank


def _known(sites: Sites, rows: np.ndarray | slice) -> Known:
    return with_sizes(_covariates(sites, rows), None if sites.sizes is None else sites.sizes[rows])


def _covariates(sites: Sites, rows: np.ndarray | slice) -> dict[str, Covariate]:
    return {
        name: Covariate(np.where(c.codes[rows] < 0, np.nan, c.codes[rows])[None], tuple(c.names))
        if isinstance(c, Labels)
        else Covariate(c[rows][None])
        for name, c in sites.covariates.items()
    }
