"""Estimate every cluster of a survey, and write the map."""

import hashlib
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from fieldfit import __version__
from fieldfit.estimators.estimator import Estimator
from fieldfit.estimators.kernels import compile_kernels
from fieldfit.platform.journal import Journal
from fieldfit.platform.map_folder import writing_map
from fieldfit.platform.places import Place
from fieldfit.platform.runtime import ray_session
from fieldfit.platform.surveys import Survey
from fieldfit.progress import progress, say


def make_map(
    survey: Survey, estimator: Estimator, place: Place, overwrite: bool, verbose: bool = False
) -> None:
    """Estimate the clusters that no earlier attempt did, and write the map into a locked place."""
    table = survey.clusters.table
    journal = Journal(place, _fingerprint(survey, estimator), overwrite)
    with journal.writing():
        if journal.rows:
            say(f"Resuming after {len(journal.rows):,} clusters")
        if len(journal.rows) < len(table):
            with ray_session(verbose):
                _estimate(estimator, survey, journal)
        fits = pd.DataFrame(journal.rows)
        cells = table.drop(columns="n").merge(fits, on="cell", validate="one_to_one")
        _save(place, cells, survey, str(estimator.source), overwrite)


def _estimate(estimator: Estimator, survey: Survey, journal: Journal) -> None:
    from fieldfit.platform.inference import estimate_clusters
    from fieldfit.platform.shipping import ship

    compile_kernels()
    table = survey.clusters.table
    left = table[~table["cell"].isin({row["cell"] for row in journal.rows})]
    with progress("Mapping", len(table), "clusters", len(journal.rows)) as advance:
        for rows in estimate_clusters(ship(estimator), survey.clusters, left):
            journal.add(rows)
            advance(len(journal.rows))


def _fingerprint(survey: Survey, estimator: Estimator) -> str:
    """A digest of everything that the estimates depend on."""
    observations = survey.observations
    digest = hashlib.sha256(f"{__version__} {survey.clusters.grid.resolution}".encode())
    replicates = [observations.replicate.codes] if observations.replicate else []
    for array in (observations.coords, observations.values, *replicates):
        digest.update(np.ascontiguousarray(array).data)
    with tempfile.TemporaryDirectory() as folder:
        estimator.save(Path(folder))
        for path in sorted(filter(Path.is_file, Path(folder).rglob("*"))):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _save(place: Place, cells: pd.DataFrame, survey: Survey, model: str, overwrite: bool) -> None:
    from fieldfit.reports.outputs import MapInfo, write_map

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
    with writing_map(place, overwrite) as draft:
        write_map(draft, cells, info)
