"""What a network estimates, and the scales on which it does so.

A parameter's *position* is its prior's distribution function, which lies between 0 and 1, or its
logarithm where the prior is flat in that. Its *free* value is the logit of the former, and the
latter as it is. Quantiles carry over from one scale to another.
"""

from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import logit

from fieldfit.simulators.priors import Interval

BOUNDS = (0.025, 0.975)
MARGIN = 1e-4
# At the prior's edge: the median is within the first of these of it, and a bound within the second.
EDGE_MEDIAN, EDGE_BOUND = 0.1, 0.01


class Targets:
    """`names` are the rows of a network's output, and `levels` its columns.

    A prior of None is flat in the logarithm. `parameters` are the names that are not `hidden`,
    `shown` are their rows, and `columns` says where each of a fit's columns is in that output.
    """

    def __init__(
        self,
        priors: Mapping[str, Interval | None],
        hidden: Collection[str] = (),
        levels: tuple[float, ...] = (),
    ) -> None:
        self.names = tuple(priors)
        self.parameters = tuple(name for name in priors if name not in hidden)
        self.shown = [self.names.index(name) for name in self.parameters]
        self.levels = np.array(sorted({0.5, *BOUNDS, *levels}))
        self.median = int(np.searchsorted(self.levels, 0.5))
        self.lower, self.upper = (int(place) for place in np.searchsorted(self.levels, BOUNDS))
        self.ends = {"": self.median, "_lower": self.lower, "_upper": self.upper}
        self.ends |= {f"_q{q:g}": int(np.searchsorted(self.levels, q)) for q in sorted(levels)}
        self.columns = {
            name + end: (self.names.index(name), column)
            for name in self.parameters
            for end, column in self.ends.items()
        }
        self.bounded = np.array([[prior is not None] for prior in priors.values()])
        known = [prior or Interval(1.0, np.e, log=True) for prior in priors.values()]
        self.log = np.array([[prior.log] for prior in known])
        ends = self._transform(np.array([[prior.low, prior.high] for prior in known]))
        self.origin, self.width = ends[:, :1], ends[:, 1:] - ends[:, :1]

    def position(self, values: np.ndarray) -> np.ndarray:
        """The positions of `values`, (names, any)."""
        return (self._transform(values) - self.origin) / self.width

    def value(self, positions: np.ndarray) -> np.ndarray:
        """The inverse of `position`."""
        scaled = self.origin + self.width * positions
        return np.exp(scaled, out=scaled, where=self.log)

    def free(self, positions: np.ndarray) -> np.ndarray:
        """The free values of `positions`, (names, any)."""
        inside = np.minimum(np.maximum(positions, MARGIN), 1 - MARGIN)
        return np.where(self.bounded, logit(inside), positions)

    def at_edge(self, positions: np.ndarray) -> list[str]:
        """The names whose quantiles, (names, levels), are pressed against an end of the prior."""
        rows = zip(self.names, self.bounded.flat, positions.tolist(), strict=True)
        return [name for name, bounded, row in rows if bounded and self._pressed(row)]

    def prior_quantiles(self) -> np.ndarray:
        """Positions, (names, levels), before any data are seen."""
        return np.where(self.bounded, self.levels, np.log(self.levels / (1 - self.levels)) / 2)

    def _pressed(self, row: list[float]) -> bool:
        low = row[self.median] < EDGE_MEDIAN and row[self.lower] < EDGE_BOUND
        return low or (row[self.median] > 1 - EDGE_MEDIAN and row[self.upper] > 1 - EDGE_BOUND)

    def _transform(self, values: np.ndarray) -> np.ndarray:
        return np.log(values, out=values.astype(np.float64), where=self.log)


def stretch(x: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The piecewise linear map that takes `before` to `after`, and goes on beyond their ends."""
    piece = np.clip(np.searchsorted(before, x) - 1, 0, len(before) - 2)
    slopes = np.diff(after) / np.maximum(np.diff(before), 1e-6)
    return after[piece] + slopes[piece] * (x - before[piece])
