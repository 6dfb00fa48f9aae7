"""Candidates on the same folds and the same values, in the order of their CRPS."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fieldfit.dataset import Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.validation.candidates import Candidate, observed
from fieldfit.estimators.validation.folds import (
    BLOCKS,
    Folds,
    block_folds,
    distinct,
    random_folds,
    side_for,
)
from fieldfit.estimators.validation.scores import Scores, margin

SCHEMES = ("random", "blocks")
FOLDS, FEW_SITES = 5, 60  # fewer sites get more folds, so as to leave enough for a fit
MOST_SITES = 200_000
MOST_FITTED = 100_000  # values in all the folds that are run, unless there is only one
FEW_FITTED, MOST_ROUNDS = 4_000, 4  # values in all the folds of all the rounds
MOST_SCORED = 10_000
HIGH_LIMIT = 0.95  # the quantile of the detection limits under which values count as equal


class Standing(NamedTuple):
    """The mean CRPS is `gap` above the best, of which noise could explain `margin`."""

    candidate: Candidate
    scores: Scores
    gap: float
    margin: float


class Ranking(NamedTuple):
    """Under one `scheme`, the `standings` on held-out `values`, the best first. They lie in
    `groups`, and `n` are different ones. Some candidate could not always predict `lost`."""

    scheme: str
    folds: Folds
    values: np.ndarray
    groups: np.ndarray
    n: int
    lost: int
    standings: list[Standing]


@dataclass(frozen=True)
class Contest:
    """In each of the `rounds`, the `data` are dealt into `folds`, of which `run` are held out in
    turn. With detection limits, all values and predictions under the `floor` count as equal to it.
    """

    data: Dataset
    folds: int
    run: int
    rounds: int
    floor: float
    seed: int

    @classmethod
    def of(cls, data: Dataset, folds: int | None, seed: int) -> "Contest":
        """Large data are thinned, and have fewer folds run. Small data are dealt several times,
        since the luck of one deal could decide their ranking, unless limits make fits slow."""
        places = distinct(data.points)
        count = int(places.max()) + 1
        folds = folds or (FOLDS if count >= FEW_SITES else max(min(count, BLOCKS), 2))
        if count < folds:
            raise InputError(f"{folds:,} folds need as many distinct sites, not {count:,}")
        if count > MOST_SITES:
            chosen = np.random.default_rng(seed).permutation(count) < MOST_SITES
            data = data.take(np.flatnonzero(chosen[places]))
        values, limits = int(np.count_nonzero(~np.isnan(data.values))), data.values[data.hidden]
        run = min(max(MOST_FITTED // values, 1), folds)
        if len(limits):
            floor = float(np.quantile(limits, HIGH_LIMIT, method="higher"))
            return cls(data, folds, run, 1, floor, seed)
        rounds = min(max(FEW_FITTED // (values * folds), 1), MOST_ROUNDS)
        return cls(data, folds, run, rounds, -np.inf, seed)

    def rank(
        self,
        candidates: Sequence[Candidate],
        scheme: str,
        side: float | None = None,
        fitted: Callable[[], None] = lambda: None,
    ) -> Ranking:
        """Blocks may be given their `side`. `fitted` is called after each fit."""
        rng = np.random.default_rng([self.seed, SCHEMES.index(scheme)])
        deals = [self._folds(scheme, side, rng) for _ in range(self.rounds)]
        truth, parts, scored = np.maximum(observed(self.data), self.floor), [], []
        for held in (deal.fold == fold for deal in deals for fold in range(self.run)):
            if (asked := self._asked(held, rng)).any():
                self._check_rest(held, candidates, scheme)
                ties, scores = rng.random(np.count_nonzero(asked)), []
                for candidate in candidates:
                    found = np.maximum(_quantiles(candidate, self.data, held, asked), self.floor)
                    scores.append(Scores.of(found, truth[asked], ties))
                    fitted()
                parts.append(scores)
                scored.append(np.flatnonzero(asked))
        each = [Scores(*map(np.hstack, zip(*own, strict=True))) for own in zip(*parts, strict=True)]
        if not (common := np.isfinite(sum(one.crps for one in each))).any():
            raise InputError(
                "no held-out value can be predicted: the other sites lack its category or replicate"
            )
        kept, lost = np.hstack(scored)[common], np.hstack(scored)[~common]
        groups = deals[0].group[kept % truth.shape[1]]
        standings = _standings(candidates, [one.take(common) for one in each], groups)
        counts = len(np.unique(kept)), len(np.unique(lost))
        return Ranking(scheme, deals[0], truth.flat[kept], groups, *counts, standings)

    def _folds(self, scheme: str, side: float | None, rng: Generator) -> Folds:
        points = self.data.points
        if scheme == "random":
            return random_folds(points, self.folds, rng)
        side = side or side_for(points, max(BLOCKS * self.folds // self.run, self.folds))
        return block_folds(points, self.folds, side, rng)

    def _asked(self, held: np.ndarray, rng: Generator) -> np.ndarray:
        """The values to score, (replicates, sites). A limit above the floor does not tell one."""
        data = self.data
        asked = held & ~np.isnan(data.values) & ~(data.hidden & (data.values > self.floor))
        asked.flat[rng.permutation(np.flatnonzero(asked))[-(-MOST_SCORED // self.run) :]] = False
        return np.asarray(asked)

    def _check_rest(self, held: np.ndarray, candidates: Sequence[Candidate], scheme: str) -> None:
        least = max(candidate.fitter.family.least_sites for candidate in candidates)
        if (left := np.count_nonzero(~held)) < least:
            remedy = "more --folds" + ", or a smaller --block-size" * (scheme == "blocks")
            raise InputError(
                f"a fold leaves {left} of {len(held)} sites to fit to, and a fit needs {least}"
                + f"; pass {remedy}" * (len(held) > least)
            )


def _quantiles(one: Candidate, data: Dataset, held: np.ndarray, asked: np.ndarray) -> np.ndarray:
    try:
        return one.quantiles(data, held, asked)
    except InputError as error:
        raise InputError(f"model '{one.model}', with one fold held out: {error}") from None


def _standings(
    candidates: Sequence[Candidate], each: list[Scores], groups: np.ndarray
) -> list[Standing]:
    best, *rest = sorted(zip(candidates, each, strict=True), key=lambda pair: pair[1].crps.mean())
    standings, least = [Standing(*best, 0.0, 0.0)], best[1].crps
    for candidate, scores in rest:
        noise = margin(least, scores.crps, groups, len(rest))
        standings.append(Standing(candidate, scores, float(np.mean(scores.crps - least)), noise))
    return standings
