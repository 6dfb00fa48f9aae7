"""How to krige, and how wide to make the bounds, from how well observations are predicted.

They are left out one at a time. For a model of dirty data they are also predicted from outside
holes of several sizes, since errors deep in a gap are unlike those at its rim.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from fieldfit.estimators.prediction.neighbours import THINNING
from fieldfit.estimators.prediction.terms import Terms

ADAPTATIONS = (0.0, 0.2, 0.4, 0.6, 0.8, 0.95)  # below 1, so that equal neighbours leave a variance
RESISTANCE, LEAST_GAIN = 4.0, 0.01
TAIL, Z = 0.025, 1.959964
TRUST = 100  # independent errors that count for as much as the model does
OPTIMISM = 12  # twice the parameters that were fitted to the values left out (Akaike, 1970)


class Guess(NamedTuple):
    """Kriging at some targets, on the model's scale. `variance` is the field's and the noise's, and
    `from_slopes` the rest. The last two are as in `Kriged`."""

    centre: np.ndarray
    variance: np.ndarray
    from_slopes: np.ndarray
    roughness: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(
        cls,
        terms: Terms,
        columns: np.ndarray,
        kriged: np.ndarray,
        variance: np.ndarray,
        roughness: np.ndarray,
        nearness: np.ndarray,
    ) -> "Guess":
        """From a field's table as `kriged`, with the usual scatter. The slopes' errors count as far
        as kriging does not reproduce the targets' own `columns`."""
        centre, apart = columns @ terms.slopes + kriged[:, 0], columns - kriged[:, 1:]
        from_slopes = np.vecdot(apart @ terms.covariance, apart)
        # How rough the rim of a wide gap is says little about its middle.
        roughness = 1 + nearness * (roughness - 1)
        return cls(centre, variance, from_slopes, roughness, np.ones(len(centre)))

    def take(self, rows: np.ndarray) -> "Guess":
        return Guess(*(column[rows] for column in self))


class Setting(NamedTuple):
    """Numbers for one size of gap, or arrays for several targets. The bounds are in sds."""

    resistance: Any = 0.0
    to_roughness: Any = 0.0
    to_scatter: Any = 0.0
    scale: Any = 1.0
    lower: Any = -Z
    upper: Any = Z

    def sd(self, guess: Guess) -> np.ndarray:
        """Of a new observation."""
        return np.sqrt(self.scale**2 * guess.variance * self.local(guess) + guess.from_slopes)

    def local(self, guess: Guess) -> np.ndarray:
        """A factor by which the variance follows the field more closely than windows can."""
        rough, wide = guess.roughness - 1, guess.scatter - 1
        return np.asarray(1 + (self.to_roughness * rough + self.to_scatter * wide))


class Trial(NamedTuple):
    """`values` that lay `gaps` from all others, as kriged `plain` and with RESISTANCE."""

    values: np.ndarray
    gaps: np.ndarray
    plain: Guess
    resistant: Guess

    @classmethod
    def joined(cls, trials: list["Trial"]) -> "Trial":
        """Those of several replicates as one."""
        values, gaps, plain, resistant = map(np.hstack, zip(*trials, strict=True))
        return cls(values, gaps, Guess(*plain), Guess(*resistant))

    def guess(self, setting: Setting) -> Guess:
        """The one that `setting` asks for."""
        return self.resistant if setting.resistance else self.plain


class Calibration:
    """`settings` for the gaps of some `trials`, in rising order, and for all gaps between them."""

    def __init__(self, trials: list[Trial], settings: list[Setting]) -> None:
        depths = [np.quantile(trial.gaps, 0.5 if k else 0.9) for k, trial in enumerate(trials)]
        self._depths, self.settings = np.log(np.maximum.accumulate(depths) + 1e-300), settings

    def at(self, gaps: np.ndarray) -> Setting:
        """For targets that lie `gaps` from the data."""
        logs = np.log(gaps + 1e-300)
        return Setting(*(np.interp(logs, self._depths, row) for row in np.transpose(self.settings)))


def normal_setting(trial: Trial) -> Setting:
    """Normal errors, with the adaptation to roughness that has the best log score."""
    errors, candidates = trial.values - trial.plain.centre, [Setting(0, a) for a in ADAPTATIONS]
    sds = [setting.sd(trial.plain) for setting in candidates]
    return candidates[np.argmin([np.mean(2 * np.log(sd) + (errors / sd) ** 2) for sd in sds])]


def _best_resistance(trials: list[Trial]) -> float:
    """RESISTANCE if it lowers the mean absolute error. One size of hole alone is a noisy judge."""
    errors = np.array([[np.abs(t.values - g.centre).mean() for g in t[2:]] for t in trials])
    plain, resistant = errors.T + 1e-300
    return RESISTANCE if np.mean(resistant / plain) < 1 - LEAST_GAIN else 0.0


def empirical_settings(trials: list[Trial], count: int, outliers: int) -> list[Setting]:
    """For each size of hole, in data of `count` values, of which `outliers` were set aside.

    Those would miss the bounds too, so these make room for up to half of TAIL on each side. Wider
    ones would say nothing of the other values.
    """
    start, tail = Setting(_best_resistance(trials)), TAIL - min(outliers / count, TAIL) / 2
    # Errors are alike across about a quarter of a hole, which holds 2 THINNING ** size sites.
    found = [
        _empirical(trial, start, count / max(THINNING**size / 2, 1), tail)
        for size, trial in enumerate(trials)
    ]
    return [one._replace(scale=one.scale * np.sqrt(1 + OPTIMISM / count)) for one in found]


def _empirical(trial: Trial, setting: Setting, independent: float, tail: float) -> Setting:
    """Errors as they were found, shrunk to the model's if few are `independent`."""
    guess, count = trial.guess(setting), min(independent, len(trial.values))
    errors, trust = trial.values - guess.centre, count / (count + TRUST)

    def score(setting: Setting) -> float:
        """Of Laplace's distribution at its best scale, which heavy tails do not sway."""
        sd = setting.sd(guess)
        return float(np.log(sd).mean() + np.log(np.abs(errors / sd).mean() + 1e-300))

    mixes = [(a, b) for a in ADAPTATIONS for b in ADAPTATIONS if a + b < 1]
    setting = min((setting._replace(to_roughness=a, to_scatter=b) for a, b in mixes), key=score)
    z = errors / setting.sd(guess)
    scale = np.sqrt(1 + trust * (np.mean(z * z) - 1))
    normal = ndtri([tail, 1 - tail])
    lower, upper = trust * np.quantile(z, [tail, 1 - tail]) / scale + (1 - trust) * normal
    return setting._replace(scale=scale, lower=min(lower, 0), upper=max(upper, 0))
