"""From a data set to `Counts`: Poisson counts under a log link, or successes under a logit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma, expit, logit

from fieldfit.dataset import Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.latent.graph import Graph
from fieldfit.estimators.latent.propagation import Counts
from fieldfit.estimators.preparation.design import MOST_COLUMNS, Design

LARGE = 40  # a likelihood of so many counts, or successes and failures, is as good as normal
MOST_ENTRIES = 20_000_000  # values times coefficients


class Link(NamedTuple):
    """`size` names the exposure or trials in a `Dataset`, and `quantity` the counts over those.
    Counts that are `bounded` by it are
    binomial. `forward` takes a rate or a prevalence to η, and `inverse` back."""

    size: str
    quantity: str
    bounded: bool
    forward: Callable[[Any], Any]
    inverse: Callable[[np.ndarray], np.ndarray]

    def sizes(self, data: Dataset) -> np.ndarray:
        """Shaped like the values, and 1 where none were given."""
        return np.asarray(data.extras.get(self.size, np.ones_like(data.values)))

    def empirical(self, counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """η, as each count alone shows it."""
        return np.log((counts + 0.5) / (sizes - counts + 0.5 if self.bounded else sizes))

    def draw(self, eta: np.ndarray, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Counts, as floats."""
        if self.bounded:
            return rng.binomial(sizes.astype(np.int64), self.inverse(eta)).astype(float)
        return rng.poisson(np.minimum(sizes * self.inverse(eta), 1e15)).astype(float)


LOG = Link("exposure", "rate", False, np.log, np.exp)
LOGIT = Link("trials", "prevalence", True, logit, expit)


def counts_of(
    data: Dataset, points: np.ndarray, link: Link, known: Design | None = None
) -> tuple[Counts, Design, float]:
    """The values that are not missing, at `points`; the mean's design, with nothing fitted; and the
    pooled η that is in the offsets. The counts have a level for each replicate, and then that
    design's columns. One that is `known`, for any values with the same gaps, saves time."""
    design = known or Design.of(data)
    design = replace(design, levels=0 * design.levels, slopes=0 * design.slopes)
    replicate, site = np.nonzero(seen := ~np.isnan(data.values))
    if (width := len(seen) + len(design.columns)) > MOST_COLUMNS or width * len(
        site
    ) > MOST_ENTRIES:
        raise InputError(
            f"{len(seen):,} replicates, each with its own level, and {len(design.columns)} "
            f"coefficients are too many for a model of {len(site):,} counts; fit them in groups"
        )
    graph = Graph.of([points[own] for own in seen])
    replicate, site = replicate[graph.order], site[graph.order]
    counts, sizes = data.values[replicate, site], link.sizes(data)[replicate, site]
    centre = float(link.empirical(counts.sum(), sizes.sum()))
    if link.bounded:
        failures, offsets, pooled = sizes - counts, np.full(len(site), centre), expit(centre)
        eta = np.log((counts + 2 * pooled) / (failures + 2 * (1 - pooled)))
        expected, precision = sizes * expit(eta), sizes * expit(eta) * expit(-eta)
        exact = np.minimum(counts, failures) >= LARGE
    else:
        failures, offsets = np.full(len(site), -1.0), np.log(sizes) + centre
        # A count far above its offset must not pull with no precision, or η would overflow.
        expected = precision = np.maximum((counts + 1) * expit(offsets), counts / 3)
        eta, exact = np.log(expected), counts >= LARGE
    terms = np.column_stack([precision, precision * (eta - offsets) + counts - expected])
    mean, variance = digamma(counts[exact]) - offsets[exact], _trigamma(counts[exact])
    if link.bounded:
        mean, variance = mean - digamma(failures[exact]), variance + _trigamma(failures[exact])
    terms[exact] = np.column_stack([1 / variance, mean / variance])
    columns = np.vstack(
        [replicate == np.arange(len(seen))[:, None], design.columns[:, replicate, site]]
    )
    offsets, rows, terms = (
        np.ascontiguousarray(x, np.float32) for x in (offsets, columns.T, terms)
    )
    return Counts(graph, counts, failures, offsets, rows, terms, exact), design, centre


def _trigamma(counts: np.ndarray) -> np.ndarray:
    """By its series, for `LARGE` ones."""
    return (1 + (1 / 2 + 1 / 6 / counts) / counts) / counts
