"""What a network puts out, and the loss that trains it."""

from typing import Protocol

import numpy as np

from fieldfit.estimators.networks.backends import Array, Backend
from fieldfit.estimators.preparation.targets import Targets


class Head(Protocol):
    """Turns the outputs of its `towers`, (sets, targets, `width`) each, into a posterior.

    `start` has the starting quantiles, (sets, targets, levels), and `truth` is (sets, targets).
    """

    towers: list[str]
    width: int

    def __call__(self, xp: Backend, outputs: list[Array], start: np.ndarray) -> Array:
        """Each set's posterior, in the head's own form."""

    def losses(self, xp: Backend, posterior: Array, truth: np.ndarray, start: np.ndarray) -> Array:
        """Terms, (sets, ...), whose mean is minimised."""

    def quantiles(self, posterior: np.ndarray) -> np.ndarray:
        """Positions, (sets, targets, levels), in order."""


class QuantileHead:
    """A posterior as its quantiles, under the quantile loss (Koenker and Bassett, 1978)."""

    def __init__(self, targets: Targets, towers: list[str]) -> None:
        self.targets, self.towers, self.width = targets, towers, len(targets.levels) // len(towers)
        self._halves = (targets.bounded / 2).astype(np.float32)
        self._unbounded = (~targets.bounded).astype(np.float32)

    def losses(self, xp: Backend, posterior: Array, truth: np.ndarray, start: np.ndarray) -> Array:
        """Each error is divided by the starting interval's width, so that large sets count too.

        A weight that depends on the data alone leaves the Bayes estimator as it is.
        """
        targets = self.targets
        errors, levels = xp.array(truth[..., None]) - posterior, xp.array(targets.levels)
        widths = start[..., targets.upper, None] - start[..., targets.lower, None]
        # Outer levels have smaller losses, and are raised to count as much as the median.
        emphasis = 1 / np.sqrt(targets.levels * (1 - targets.levels)) / np.maximum(widths, 1e-3)
        return xp.maximum(levels * errors, (levels - 1) * errors) * xp.array(emphasis)

    def quantiles(self, posterior: np.ndarray) -> np.ndarray:
        return posterior.astype(np.float64)

    def _position(self, xp: Backend, free: Array) -> Array:
        """The logistic function where the prior is bounded, in a form that cannot overflow."""
        halves = xp.array(self._halves)
        return halves * xp.tanh(halves * free) + halves + xp.array(self._unbounded) * free


class JointHead(QuantileHead):
    """One output moves the starting median, and the others stretch the starting gaps."""

    def __init__(self, targets: Targets, leeway: tuple[float, float] | None) -> None:
        super().__init__(targets, ["joint"])
        # The spans are the interval's width, which is the shift's unit, and then the gaps.
        levels, count = np.eye(self.width), self.width
        width = levels[targets.upper] - levels[targets.lower]
        self._spans = np.column_stack([width, np.diff(levels)])
        # Gap g lies between levels g and g + 1. This adds up the gaps from the median outwards.
        gap, level = np.arange(count - 1)[:, None], np.arange(count)
        outwards = (gap < level) * 1.0 - (gap < targets.median)
        self._outwards = np.vstack([np.ones(count), outwards], dtype=np.float32)
        self._limits = None
        if leeway:
            limits = np.repeat(leeway, (1, count - 1))
            self._limits = np.array([limits, limits * np.repeat((4, 2), (1, count - 1))], "f4")

    def __call__(self, xp: Backend, outputs: list[Array], start: np.ndarray) -> Array:
        start, changes = self.targets.free(start), outputs[0]
        spans = start @ self._spans
        if self._limits is None:
            spans[..., 0] = 1
        else:
            changes = xp.array(self._limits[0]) * xp.tanh(changes / xp.array(self._limits[1]))
        moves = xp.array(spans) * xp.join([changes[..., :1], xp.exp(changes[..., 1:])])
        median = xp.array(start[..., self.targets.median, None])
        return self._position(xp, median + moves @ xp.array(self._outwards))


class PaperHead(QuantileHead):
    """The paper's point network, with its exponential, and its cumulative quantile networks.

    Constants make the first outputs those of the prior.
    """

    def __init__(self, targets: Targets) -> None:
        super().__init__(targets, [f"level{index}" for index in range(len(targets.levels))])

    def __call__(self, xp: Backend, outputs: list[Array], start: np.ndarray) -> Array:
        targets, point = self.targets, outputs.pop(self.targets.median)
        prior = targets.prior_quantiles()
        free = np.delete(targets.free(prior), targets.median, axis=1)
        bounds = [outputs[0] + xp.array(free[:, :1])]
        for output, gap in zip(outputs[1:], np.diff(free).T[..., None], strict=True):
            bounds.append(bounds[-1] + xp.softplus(output + xp.array(np.log(np.expm1(gap)))))
        positions = [self._position(xp, bound) for bound in bounds]
        centre = prior[:, targets.median, None]
        positive = ~targets.log & (targets.origin >= 0)
        scale = np.where(positive, targets.value(centre), 1.0) / targets.width
        change = xp.array(positive) * (xp.exp(point) - 1) + xp.array(~positive) * point
        positions.insert(targets.median, xp.array(centre) + xp.array(scale) * change)
        return xp.join(positions)

    def quantiles(self, posterior: np.ndarray) -> np.ndarray:
        """The point network knows nothing of the others, so it is kept between them."""
        found, median = super().quantiles(posterior), self.targets.median
        below, above = found[..., median - 1], found[..., median + 1]
        found[..., median] = np.clip(found[..., median], below, above)
        return found
