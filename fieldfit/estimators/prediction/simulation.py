"""Joint draws of new observations, about their predictions, or of the underlying value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fieldfit.estimators.prediction.calibration import Guess
from fieldfit.estimators.prediction.exceedance import DRAWS, Underlying
from fieldfit.estimators.prediction.field import Field, Targets
from fieldfit.estimators.prediction.kriging import Local, krige_simply, weighted
from fieldfit.estimators.prediction.paths import Path
from fieldfit.estimators.prediction.terms import Terms
from fieldfit.observations.limits import refuse_beyond

MOST_DRAWS, MOST_VALUES = 100_000, 100_000_000
FEW = 16
WIDEST = 1.1  # among precise data the sets' noises differ a hundredfold, which would swamp the sd


@dataclass(frozen=True)
class Draws:
    """So many simulations from this `seed`, among which up to `sets` of parameters take turns.
    They are of new observations if they have `noise`."""

    count: int
    seed: int
    noise: bool = True
    sets: int = DRAWS

    def check(self, sites: int) -> None:
        """Raise if they are too many for so many `sites`."""
        remedy = "ask for fewer draws at a time, with another seed for each lot"
        refuse_beyond(MOST_VALUES, self.count * sites, "draws x sites", remedy)

    def generator(self, replicate: int | None = None) -> np.random.Generator:
        """That of one replicate's field, or else that of what all replicates share."""
        return np.random.default_rng([self.seed, 0 if replicate is None else 1 + replicate])


class Simulation:
    """One replicate's draws, along a `path`. A draw has one set of parameters, of the same
    rank in every window, and its own errors of the slopes and of the windows' means."""

    def __init__(
        self,
        windows: Underlying,
        field: Field,
        terms: Terms,
        path: Path,
        draws: Draws,
        replicate: int,
    ) -> None:
        self._windows, self._field, self._path, self._done = windows, field, path, 0
        shared, self._rng = draws.generator(), draws.generator(replicate)
        sets = min(draws.sets, windows.draws, draws.count)
        self._sets = ((np.arange(sets) + shared.random()) * windows.draws / sets).astype(int)
        self._own = np.array_split(shared.permutation(draws.count), sets)
        spreads, axes = np.linalg.eigh(terms.covariance)
        white = shared.standard_normal((len(spreads), draws.count))
        self._slopes = axes * np.sqrt(np.maximum(spreads, 0)) @ white
        self._fitted = terms.slopes
        self._levels = self._rng.standard_normal(draws.count)
        # For each set: the field's mean under it, and then its draws' departures from that.
        self._fields = [np.empty((len(path.order), 1 + len(own))) for own in self._own]

    def observations(
        self, targets: Targets, guess: Guess, sd: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """At the next `targets` of the path: which draws, and their values, (draws, m). They centre
        on the `guess`, and have this `sd` under a typical set; unlike sets widen it, up to
        WIDEST times."""
        each = self._windows.sets(self._field, targets)
        fields = self._onward(targets, each, 1.0)
        means, ratios = np.array([mean for mean, _ in fields]), self._log_ratios(targets, each)
        typical = guess.variance * np.exp(ratios.mean(axis=0)) + guess.from_slopes
        whole = guess.variance * np.exp(ratios).mean(axis=0) + guess.from_slopes + means.var(axis=0)
        scale = sd / np.sqrt(np.maximum(typical, whole / WIDEST**2))
        for own, one, (mean, apart) in zip(self._own, each[self._sets], fields, strict=True):
            noise = np.exp(one[:, 2]) * self._rng.standard_normal(apart.shape)
            yield own, guess.centre + scale * (apart + (mean - means.mean(axis=0)) + noise)

    def underlying(
        self, targets: Targets, factor: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The same without noise, which would hide the small steps in a guess and its sd. So these
        keep to their own sets' means, and the `factor` multiplies the variance of each step."""
        fields = self._onward(targets, self._windows.sets(self._field, targets), factor)
        for own, (mean, apart) in zip(self._own, fields, strict=True):
            yield own, targets.columns @ self._fitted + mean + apart

    def _log_ratios(self, targets: Targets, each: np.ndarray) -> np.ndarray:
        """Of each set's variance, over that under the parameters of the prediction. A
        FEW neighbours are enough for a ratio."""
        given = self._field.sites.points, targets.points, targets.rows[:, :FEW].copy()

        def log_variance(local: Local, of_mean: np.ndarray) -> np.ndarray:
            weights, variance = krige_simply(*given, local)
            return np.log(variance + local.noise_sd**2 + (1 - weights.sum(axis=1)) ** 2 * of_mean)

        logs = [log_variance(self._windows.local(x[:, :6], targets.points), x[:, 6]) for x in each]
        own = log_variance(targets.local, np.median(each[..., 6], axis=0))
        return np.asarray(logs - own)

    def _onward(
        self, targets: Targets, each: np.ndarray, factor: np.ndarray | float
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each set: the field's mean, (m,), and its draws' departures from that, (draws, m)."""
        turns, path, found = slice(self._done, self._done + len(targets.points)), self._path, []
        self._done, neighbours = turns.stop, path.neighbours(turns, targets.rows)
        for own, one, fields in zip(self._own, each[self._sets], self._fields, strict=True):
            step = path.step(turns, neighbours, self._windows.local(one[:, :6], targets.points))
            known = weighted(step.of_data, targets.rows, self._field.table)
            known += step.rest[:, None] * one[:, 7:]
            white = self._rng.standard_normal((len(known), len(own)))
            fields[turns, 0] = known[:, 0]
            fields[turns, 1:] = (
                (np.sqrt(factor) * step.sd)[:, None] * white
                + np.outer(step.rest * np.sqrt(one[:, 6]), self._levels[own])
                - known[:, 1:] @ self._slopes[:, own]
            )
            path.follow(turns, step, fields)
            terms = targets.columns @ self._slopes[:, own]
            found.append((fields[turns, 0], (fields[turns, 1:] + terms).T))
        return found
