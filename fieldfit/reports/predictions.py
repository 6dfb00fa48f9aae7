"""The work of `fieldfit predict`: a result for each site, and notes on it."""

import numpy as np

from fieldfit.dataset import Covariate
from fieldfit.estimators.families import known_flags
from fieldfit.estimators.prediction.distribution import Table
from fieldfit.estimators.prediction.predictor import TARGETS_AT_ONCE
from fieldfit.estimators.prediction.predictors import Predicts
from fieldfit.observations.records import Labels, Observations, sort_by_code
from fieldfit.observations.sites import Sites
from fieldfit.progress import progress_if
from fieldfit.reports.wording import counted, rounded

QUIET_SITES = 30_000  # fewer take a second or two, and show no progress


def predict_sites(predictor: Predicts, observations: Observations, sites: Sites) -> Table:
    """Predict each site from its own replicate. It gets NaN if that has no observations."""
    codes = np.zeros(len(sites.coords), int) if sites.replicate is None else sites.replicate.codes
    observed = [0] if observations.replicate is None else np.unique(observations.replicate.codes)
    order, starts = sort_by_code(codes + 1, max(codes.max(), observed[-1]) + 2)  # -1 is no label
    result, done = {name: np.full(len(codes), np.nan) for name in predictor.columns}, 0
    with progress_if(len(codes) > QUIET_SITES, "Predicting", len(codes), "sites") as advance:
        for replicate, code in enumerate(observed):
            replicate_rows = order[starts[code + 1] : starts[code + 2]]
            for start in range(0, len(replicate_rows), TARGETS_AT_ONCE):
                rows = replicate_rows[start : start + TARGETS_AT_ONCE]
                known = _covariates(sites, rows)
                sizes = None if sites.sizes is None else sites.sizes[rows]
                found = predictor.predict(sites.coords[rows], known, replicate, sizes)
                for name, column in found.items():
                    result[name][rows] = column
                advance(done := done + len(rows))
    return result


def summary(predictor: Predicts, sites: Sites, prediction: Table) -> list[str]:
    """What was set aside, how well values that were left out are predicted, and what is blank."""
    notes = []
    if outliers := getattr(predictor, "outliers", 0):
        notes.append(f"Set aside {counted(outliers, 'outlier')}.")
    if left_out := getattr(predictor, "left_out", None):
        notes.append(_left_out_note(*left_out))
    notes += [f"Flag {flag}: {known_flags()[flag]}" for flag in getattr(predictor, "flags", ())]
    if usual := getattr(predictor, "usual_size", None):
        notes.append("Predictions are for one unit of exposure, or one trial.")
        if sites.sizes is None or np.isnan(sites.sizes).any():
            notes.append(
                f"Where a site has no exposure or trials of its own, sd, lower and upper are for "
                f"a new count with {usual:g}, the data's median."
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


def _covariates(sites: Sites, rows: np.ndarray | slice) -> dict[str, Covariate]:
    return {
        name: Covariate(np.where(c.codes[rows] < 0, np.nan, c.codes[rows])[None], tuple(c.names))
        if isinstance(c, Labels)
        else Covariate(c[rows][None])
        for name, c in sites.covariates.items()
    }
