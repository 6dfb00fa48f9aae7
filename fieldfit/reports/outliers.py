"""`estimate --outliers`: the rows that a model set aside, as CSV or as points."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fieldfit.estimators.preparation.transforms import TRANSFORMS
from fieldfit.files import ending, write_text
from fieldfit.observations.records import Observations
from fieldfit.reports.estimates import Estimates
from fieldfit.reports.wording import csv_text

FIGURES = 13  # that survive a transform and its inverse


def write_outliers(path: Path, estimates: Estimates) -> int:
    """Write coordinates, value, and any replicate and group. Return the number of rows."""
    data = estimates.observations
    header = [*data.coord_names, data.value_name]
    header += [data.replicate_name or "replicate"] * (data.replicate is not None)
    header += [estimates.by] if estimates.by else []
    rows = list(_rows(estimates))
    if ending(path) == ".csv":
        write_text(path, csv_text([header, *rows]))
    else:
        from fieldfit.reports.formats.vectors import system_of, write_points

        numbers = np.reshape([row[:3] for row in rows], (-1, 3))
        labels = [np.array([row[k] for row in rows], str) for k in range(3, len(header))]
        columns = dict(zip(header, [*numbers.T, *labels], strict=True))
        made = {"model": estimates.estimator.source}
        write_points(path, columns, numbers[:, :2], system_of(data.crs, data.geographic), made)
    return len(rows)


def _rows(estimates: Estimates) -> Iterator[list[Any]]:
    observations = estimates.observations
    for code, (group, data) in enumerate(observations.groups()):
        replicates, sites = np.nonzero(estimates.set_aside(group, data))
        values, names = data.values[replicates, sites].tolist(), _replicates(observations, code)
        if data.transform not in (None, "none"):
            inverse = TRANSFORMS[str(data.transform)].inverse
            values = [float(f"{value:.{FIGURES}g}") for value in inverse(np.array(values))]
        for replicate, site, value in zip(replicates, sites, values, strict=True):
            labels = [*names[replicate : replicate + 1], *[group] * bool(estimates.by)]
            yield [*data.coords[site].tolist(), value, *labels]


def _replicates(observations: Observations, group: int) -> list[str]:
    """The names of those that a group has, in the order of its values."""
    if (labels := observations.replicate) is None:
        return []
    own = labels if observations.group is None else labels[observations.group.codes == group]
    return [labels.names[code] for code in np.unique(own.codes)]
