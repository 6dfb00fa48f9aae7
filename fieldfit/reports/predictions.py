"""The result of `fieldfit predict`: a row for each site, as CSV or Parquet."""

import json
from pathlib import Path

import numpy as np

from fieldfit.dataset import Covariate
from fieldfit.errors import InputError
from fieldfit.estimators.families import known_flags
from fieldfit.estimators.prediction.distribution import Table
from fieldfit.estimators.prediction.predictor import TARGETS_AT_ONCE
from fieldfit.estimators.prediction.predictors import Predicts
from fieldfit.files import whole_file
from fieldfit.observations.records import Labels, Observations, sort_by_code
from fieldfit.observations.sites import Sites
from fieldfit.progress import progress_if
from fieldfit.reports.wording import counted, csv_field, rounded
from fieldfit.version import __version__

FORMAT_VERSION = 1
QUIET_SITES = 30_000  # fewer take a second or two, and show no progress
ROWS_AT_ONCE = 65_536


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


def as_table(sites: Sites, replicate_name: str | None, prediction: Table) -> Table:
    """The columns: the two coordinates, any replicate, and the prediction's."""
    table = dict(zip(sites.names, sites.coords.T, strict=True))
    if sites.replicate is not None and replicate_name is not None:
        table[replicate_name] = np.array([*sites.replicate.names, None])[sites.replicate.codes]
    if clash := set(table) & set(prediction):
        raise InputError(f"the result has a column '{min(clash)}' of its own; rename yours")
    return table | prediction


def write_table(path: Path, table: Table, observations: Observations, model: str | None) -> None:
    """Write CSV or Parquet, by the name's ending. NaN becomes a blank or a null."""
    provenance = {
        "format_version": FORMAT_VERSION,
        "fieldfit_version": __version__,
        "model": model,
        "value_name": observations.value_name,
        "value_unit": observations.value_unit,
    }
    try:
        with whole_file(path) as draft:
            if path.suffix.lower() == ".csv":
                _write_csv(draft, table)
            else:
                _write_parquet(draft, table, json.dumps(provenance))
    except OSError as error:
        raise InputError(f"cannot write {path}: {str(error.strerror).lower()}") from None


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


def _write_csv(path: Path, table: Table) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(map(csv_field, table)) + "\n")
        for start in range(0, len(table["mean"]), ROWS_AT_ONCE):
            columns = [column[start : start + ROWS_AT_ONCE].tolist() for column in table.values()]
            rows = zip(*columns, strict=True)
            stream.writelines(",".join(map(csv_field, row)) + "\n" for row in rows)


def _write_parquet(path: Path, table: Table, provenance: str) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    columns = {name: pa.array(column, from_pandas=True) for name, column in table.items()}
    pyarrow.parquet.write_table(pa.table(columns, metadata={"fieldfit": provenance}), path)
