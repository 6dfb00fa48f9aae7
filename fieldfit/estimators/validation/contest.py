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
MOST_SITES = 200_000
MOST_FITTED = 100_000  # values in all the folds that are run, unless there is only one
MOST_SCORED = 10_000
HIGH_LIMIT = 0.95  # the quantile of the detection limits under which values count as equal


class Standing(NamedTuple):
    """The mean CRPS is `gap` above the best, of which noise could explain `margin`."""

    candidate: Candidate
    scores: Scores
    gap: float
    margin: float


class Ranking(NamedTuple):
    """Under one `scheme`, the `standings` on held-out `values`, the best first. Some candidate
    could not predict `lost` others."""

    scheme: str
    folds: Folds
    values: np.ndarray
    lost: int
    standings: list[Standing]


@dataclass(frozen=True)
class Contest:
    """Of `folds` folds of the `data`, the first `run` are held out in turn. With detection limits,
    all values and predictions under the `floor` count as equal to it."""

    data: Dataset
    folds: int
    run: int
    floor: float
    seed: int

    @classmethod
    def of(cls, data: Dataset, folds: int, seed: int) -> "Contest":
        """Large data are thinned, and have fewer folds run."""
        places = distinct(data.points)
        if (count := places.max() + 1) < folds:
            raise InputError(f"{folds:,} folds need as many distinct sites, not {count:,}")
        if count > MOST_SITES:
            chosen = np.random.default_rng(seed).permutation(count) < MOST_SITES
            data = data.take(np.flatnonzero(chosen[places]))
        run = min(max(MOST_FITTED // np.count_nonzero(~np.isnan(data.values)), 1), folds)
        limits = data.values[data.hidden]
        floor = np.quantile(limits, HIGH_LIMIT, method="higher") if len(limits) else -np.inf
        return cls(data, folds, int(run), float(floor), seed)

    def rank(
        self,
        candidates: Sequence[Candidate],
        scheme: str,
        side: float | None = None,
        fitted: Callable[[], None] = lambda: None,
    ) -> Ranking:
        """Blocks may be given their `side`. `fitted` is called after each fit."""
        data, rng = self.data, np.random.default_rng([self.seed, SCHEMES.index(scheme)])
        folds = self._folds(scheme, side, rng)
        truth, parts = np.maximum(observed(data), self.floor), []
        values, groups = [], []
        for fold in range(min(self.run, folds.count)):
            if not (asked := self._asked(held := folds.fold == fold, rng)).any():
                continue
            self._check_rest(held, candidates, scheme)
            ties, scores = rng.random(np.count_nonzero(asked)), []
            for candidate in candidates:
                quantiles = _quantiles(candidate, data, held, asked)
                scores.append(Scores.of(np.maximum(quantiles, self.floor), truth[asked], ties))
                fitted()
            parts.append(scores)
            values.append(truth[asked])
            groups.append(folds.group[np.nonzero(asked)[1]])
        each = [Scores(*map(np.hstack, zip(*own, strict=True))) for own in zip(*parts, strict=True)]
        common = np.isfinite([one.crps for one in each]).all(axis=0)
        if not common.any():
            raise InputError(
                "no held-out value can be predicted: the other sites lack its category or replicate"
            )
        each = [one.take(common) for one in each]
        standings = _standings(candidates, each, np.hstack(groups)[common])
        return Ranking(scheme, folds, np.hstack(values)[common], int((~common).sum()), standings)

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
    ranked = sorted(zip(candidates, each, strict=True), key=lambda pair: pair[1].crps.mean())
    gaps = [scores.crps - ranked[0][1].crps for _, scores in ranked]
    return [
        Standing(*pair, float(gap.mean()), margin(gap, groups, max(len(ranked) - 1, 1)))
        for pair, gap in zip(ranked, gaps, strict=True)
    ]
