"""Estimate every cluster of a survey, and write the map."""

from pathlib import Path

import pandas as pd

from fieldfit.estimators.estimator import Estimator
from fieldfit.estimators.kernels import compile_kernels
from fieldfit.platform.inference import Rows, estimate_clusters
from fieldfit.platform.map_folder import writing_map
from fieldfit.platform.shipping import ship
from fieldfit.platform.surveys import Survey
from fieldfit.progress import progress, say
from fieldfit.reports.outputs import MapInfo, write_map


def estimate_survey(estimator: Estimator, survey: Survey) -> pd.DataFrame:
    """A row for each cluster, sorted by cell. Needs a Ray session."""
    compile_kernels()
    table = survey.clusters.table
    rows: Rows = []
    with progress("Mapping", len(table), "clusters") as advance:
        for batch in estimate_clusters(ship(estimator), survey.clusters, table):
            rows += batch
            advance(len(rows))
    return table.drop(columns="n").merge(pd.DataFrame(rows), on="cell", validate="one_to_one")


def save_map(
    folder: Path, cells: pd.DataFrame, survey: Survey, model: str, overwrite: bool = False
) -> None:
    """Write the map's files, which record `model` as their maker."""
    observations, simulated = survey.observations, survey.truth is not None
    more = f" and {len(survey.sources) - 1} more" if len(survey.sources) > 1 else ""
    info = MapInfo(
        title="A globe with known parameters" if simulated else survey.sources[0] + more,
        sources=survey.sources,
        model=model,
        resolution=survey.clusters.grid.resolution,
        detrend=survey.detrend,
        value_name=observations.value_name,
        value_unit=observations.value_unit,
        dropped=observations.dropped,
        simulated=simulated,
        truth=survey.truth,
    )
    say("Writing the map")
    with writing_map(folder, overwrite) as draft:
        write_map(draft, cells, info)
