"""Expectation propagation (Minka, 2001) for counts over a Vecchia field.

A count depends on η = offset + mean + field + noise. Each likelihood is replaced by a normal
*term* in η. A pass finds the posterior under those terms, and then matches each term to its count
anew, given all the others. The mean's coefficients are integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from fieldfit.estimators.latent import terms
from fieldfit.estimators.latent.graph import JITTER, KRIGED, Graph
from fieldfit.estimators.latent.smoother import ABREAST, combine, gather, marginals
from fieldfit.estimators.latent.tilting import tilt
from fieldfit.estimators.latent.weights import Weights
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH, aligned, repeat, store

POINTS = 16  # sets of parameters at once, whatever the CPU's lanes
MOST_PASSES, SETTLED, IN_PLAY = 12, 0.3, 6.0
NO_HEIGHT = -1e30  # where float32 failed


class Counts(NamedTuple):
    """In the order of the `graph`'s nodes. `failures` are -1 for Poisson counts. `design` is
    (nodes, p). `terms`, (nodes, 2), are a first precision and pull of η - offset, and those that
    are `exact` are never changed."""

    graph: Graph
    counts: np.ndarray
    failures: np.ndarray
    offsets: np.ndarray
    design: np.ndarray
    terms: np.ndarray
    exact: np.ndarray


class Evaluation(NamedTuple):
    """For each set of parameters: the log likelihood, but for a constant, and (sets, p + 1, p + 1)
    `grams`, as from `terms.fit_mean`."""

    heights: np.ndarray
    grams: np.ndarray

    @property
    def means(self) -> np.ndarray:
        """The coefficients', (sets, p)."""
        return self.grams[:, -1, :-1]

    @property
    def factors(self) -> np.ndarray:
        """The lower Cholesky factors of their precisions."""
        return self.grams[:, :-1, :-1]


class Propagation:
    """The likelihood at ranges whose logarithms lie from `low` to `high`. Its arrays hold one
    vector of lanes, and each vector starts from the best terms so far.

    `scores`, (nodes, 2), are for the best set: the slope and the precision, in η, of each term's
    likelihood given all the others.
    """

    def __init__(self, data: Counts, low: float, high: float) -> None:
        (nodes, p), self._data = data.design.shape, data
        self._seen = np.array([data.counts, data.failures, data.offsets], np.float32).T.copy()
        self._rough, self._kriging = (
            np.flatnonzero(~data.exact),
            Weights(data.graph.gaps, low, high),
        )
        self.scores, width = np.ones_like(data.terms), (p // ABREAST + 1) * ABREAST
        self._best = np.full(1, NO_HEIGHT), data.terms.copy(), self.scores
        self._weights, self._minus = aligned(nodes, KRIGED), aligned(nodes) - 1
        self._terms, self._scores, self._found = (
            aligned(nodes, 2),
            aligned(nodes, 2),
            aligned(nodes + 1),
        )
        self._cavities, self.parameters, self._left = (
            aligned(nodes, terms.ROWS),
            aligned(3),
            aligned(nodes),
        )
        self.links, self.variances = (
            aligned(nodes + 1, data.graph.parents.shape[1]),
            aligned(nodes + 1),
        )
        self.columns, self._steps = aligned(nodes + 1, width), aligned(nodes, width)
        self.gram = aligned(p + 1, p + 1)
        given = data.design, self._terms, self.parameters
        self._fit = *given, self._left, self.columns, self._steps, self.gram

    def __call__(self, sets: np.ndarray) -> Evaluation:
        """At `sets` of (range, sd, noise_sd), as many as fill whole vectors."""
        found = np.full(len(sets), -np.inf), np.empty((len(sets), *self.gram.shape[:2]))
        for first in range(0, len(sets), WIDTH):
            _start(sets, first, self._best[1], self.parameters, self._terms)
            self._kriging.fill(self.parameters, self._weights, self._left)
            for left in reversed(range(MOST_PASSES)):
                passed = self._improve(), self.gram, self._terms, self._scores
                if _keep(*passed, first, not left, *found, *self._best):
                    break
        return Evaluation(*found)

    def solve(self) -> np.ndarray:
        """The posterior under the present terms, and its part in the `heights` of `terms`.

        `columns` then has the field's part in the fit to each of the design's columns and to the
        terms. `links` and `variances` are as from `gather`, and `gram` as from `fit_mean`.
        """
        (_, parents, slots, _), links, columns = self._data.graph, self.links, self.columns
        terms.set_out(*self._fit[:3], self.variances, links, columns)
        gather(parents, slots, self._weights, self._left, self.variances, links, columns)
        combine(parents, links, self.variances, columns, columns)
        combine(parents, self._weights, self._minus, columns, self._steps)
        terms.fit_mean(*self._fit, heights := np.zeros((2, WIDTH)))
        return heights

    def _improve(self) -> np.ndarray:
        """One pass: the log likelihoods under the terms that it began with, and their doubts."""
        heights, data, seen, cavities = self.solve(), self._data, self._seen, self._cavities
        marginals(data.graph.parents, data.graph.slots, self.links, self.variances, self._found)
        known = seen, data.exact, self.variances, self._found
        terms.leave_out(*self._fit, *known, self._scores, cavities, heights)
        tilt(cavities, seen, self._rough)
        terms.renew(cavities, seen, self._rough, self.parameters, self._terms, heights)
        return heights


@kernel
def _start(
    sets: np.ndarray, first: int, given: np.ndarray, parameters: np.ndarray, terms: np.ndarray
) -> None:
    """Give each lane one of the `sets` of (range, sd, noise_sd), and the `given` terms."""
    for lane in range(WIDTH):
        sd, noise = sets[first + lane, 1], sets[first + lane, 2]
        parameters[0, lane], parameters[1, lane] = sets[first + lane, 0], sd
        parameters[2, lane] = max(noise * noise - JITTER * sd * sd, 0.0)
    for node in range(len(given)):
        store(terms, 2 * node, repeat(given[node, 0]))
        store(terms, 2 * node + 1, repeat(given[node, 1]))


@kernel
def _keep(
    passed: np.ndarray,
    gram: np.ndarray,
    terms: np.ndarray,
    scores: np.ndarray,
    first: int,
    last: bool,
    heights: np.ndarray,
    grams: np.ndarray,
    best: np.ndarray,
    best_terms: np.ndarray,
    best_scores: np.ndarray,
) -> bool:
    """Note a pass's results from place `first` on, and say whether they have settled. Sets that
    are far behind the best need less care."""
    top, settled = 0, True
    for lane in range(WIDTH):
        if not math.isfinite(passed[0, lane]):
            passed[0, lane] = NO_HEIGHT
        top = lane if passed[0, lane] > passed[0, top] else top
    for lane in range(WIDTH):
        height = passed[0, lane]
        allowed = SETTLED * (1 + ((max(best[0], passed[0, top]) - height) / IN_PLAY) ** 2)
        settled &= abs(height - heights[first + lane]) < allowed or passed[1, lane] < allowed
        heights[first + lane] = height
        for a in range(len(gram)):
            for b in range(len(gram)):
                grams[first + lane, a, b] = gram[a, b, lane] if height > NO_HEIGHT else 0.0
    if passed[0, top] > best[0] and (settled or last):
        best[0] = passed[0, top]
        for node in range(len(terms)):
            for k in range(2):
                best_terms[node, k], best_scores[node, k] = (
                    terms[node, k, top],
                    scores[node, k, top],
                )
    return settled
