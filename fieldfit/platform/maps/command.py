"""Estimate every cluster of a survey, and write the map."""

import hashlib
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fieldfit.estimators.estimator import Estimator
from fieldfit.estimators.preparation.design import coefficient_names
from fieldfit.estimators.saved import ARRAYS
from fieldfit.platform.cluster.runtime import ray_session
from fieldfit.platform.maps.folder import Journal, check_map, map_files, writing_map
from fieldfit.platform.maps.surveys import Survey
from fieldfit.platform.storage.outputs import Output
from fieldfit.progress import progress, say
from fieldfit.recipes import Recipe

if TYPE_CHECKING:
    from fieldfit.reports.maps.files import Outlines

Result = TypeVar("Result")

ESTIMATES_SINCE = "0.1.0"  # an unfinished map of this release or a later one can be resumed


def map_survey(
    survey: Survey,
    estimator: Estimator,
    out: Output,
    overwrite: bool = False,
    verbose: bool = False,
) -> None:
    """Estimate every cluster and write the map into `out`, or resume doing so."""
    survey.check_model(estimator.recipe)
    with out.claimed():
        check_map(estimator.recipe, out, overwrite)
        make_map(survey, estimator, out, overwrite, verbose)


def make_map(
    survey: Survey, estimator: Estimator, out: Output, overwrite: bool, verbose: bool = False
) -> None:
    """Estimate the clusters that no earlier attempt did, and write the map into a claimed `out`."""
    out.refuse_existing(map_files(_pictures(survey, estimator)), overwrite)
    weights = _weights_digest(estimator)
    journal = Journal(out, _fingerprint(survey, estimator.recipe, weights), overwrite)
    with journal.writing():
        if journal.rows:
            say(f"Resuming after {len(journal.rows):,} clusters")
        if not journal.rows or len(journal.rows) < len(survey.clusters.table):
            outlines = _estimate(estimator, survey, journal, verbose)
        else:
            outlines = _outlines(survey)
        fits = pd.DataFrame(journal.rows)
        cells = survey.clusters.table.drop(columns="n").merge(fits, on="cell", validate="1:1")
        _save(out, cells, outlines, survey, estimator, weights, overwrite)


def _estimate(estimator: Estimator, survey: Survey, journal: Journal, verbose: bool) -> "Outlines":
    """Fill the journal. The data are binned while Ray starts, and outlined while it works."""
    # Ray forks as it starts, which could hang a thread that was using the pool of BLAS.
    with threadpool_limits(1):
        binned = _meanwhile(lambda: survey.clusters)
        with ray_session(verbose):
            from fieldfit.platform.maps.inference import Workers

            workers = Workers(estimator)
            table, outlines = binned.result().table, _meanwhile(lambda: _outlines(survey))
            left = table[~table["cell"].isin({row["cell"] for row in journal.rows})]
            with progress("Mapping", len(table), "clusters", len(journal.rows)) as advance:
                for rows in workers.estimate(survey.clusters, left):
                    journal.add(rows)
                    advance(len(journal.rows))
        return outlines.result()


def _outlines(survey: Survey) -> "Outlines":
    from fieldfit.reports.maps.files import Outlines

    return Outlines(survey.clusters.table["cell"], survey.resolution)


def _meanwhile(work: Callable[[], Result]) -> Future[Result]:
    """On a daemon thread, since Ctrl-C would have to wait for an executor's."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def _pictures(survey: Survey, estimator: Estimator) -> list[str]:
    from fieldfit.reports.maps.layers import drawn

    family, observations = estimator.family, survey.observations
    columns = family.columns(observations.data(slice(0)))
    return drawn(columns, family.parameters, list(observations.covariates))


def _weights_digest(estimator: Estimator) -> str:
    with tempfile.TemporaryDirectory() as folder:
        estimator.save(folder)
        return hashlib.sha256(Path(folder, ARRAYS).read_bytes()).hexdigest()


def _version(source: str, weights: str) -> str:
    """A name or a folder may hold other weights later. A registered version cannot."""
    registered = source.startswith(("models:/", "runs:/"))
    return source if registered else f"{source} (weights {weights[:12]})"


def _fingerprint(survey: Survey, recipe: Recipe, weights: str) -> str:
    """A digest of everything that the estimates depend on."""
    observations = survey.observations
    settings = ESTIMATES_SINCE, survey.resolution, recipe.model_dump_json(), weights
    digest = hashlib.sha256(repr(settings).encode())
    replicates = [observations.replicate.codes] if observations.replicate else []
    mean = observations.data(slice(0))
    if mean.has_terms or mean.transform:
        digest.update(repr((coefficient_names(mean), mean.trend, mean.transform)).encode())
    covariates = [getattr(one, "codes", one) for one in observations.covariates.values()]
    extras = observations.extras.values()
    for array in (observations.coords, observations.values, *replicates, *covariates, *extras):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _save(
    out: Output,
    cells: pd.DataFrame,
    outlines: "Outlines",
    survey: Survey,
    estimator: Estimator,
    weights: str,
    overwrite: bool,
) -> None:
    from fieldfit.reports.maps.files import MapInfo, write_map
    from fieldfit.reports.maps.layers import drawn

    observations, simulated = survey.observations, survey.truth is not None
    more = f" and {len(survey.sources) - 1} more" if len(survey.sources) > 1 else ""
    info = MapInfo(
        title="A globe with known parameters" if simulated else survey.sources[0] + more,
        sources=survey.sources,
        model=_version(str(estimator.source), weights),
        resolution=survey.resolution,
        detrend=survey.detrend,
        value_name=observations.modelled[0],
        value_unit=observations.modelled[1],
        dropped=observations.dropped,
        simulated=simulated,
        truth=survey.truth,
        parameters=estimator.family.parameters,
        trend=observations.trend,
        covariates=list(observations.covariates),
        assessment=estimator.assessment,
    )
    say("Writing the map")
    with writing_map(out, drawn(list(cells), info.parameters, info.covariates), overwrite) as draft:
        write_map(draft, cells, info, outlines)
