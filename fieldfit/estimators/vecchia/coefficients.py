"""The mean's coefficients under flat priors, which is restricted likelihood (Harville, 1974).

Given the covariance parameters they are normal, about their generalised least-squares estimate.
Their posterior is the mixture of those normals over the posterior of the covariance parameters.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fieldfit.estimators.preparation.design import Design
from fieldfit.estimators.preparation.targets import Targets
from fieldfit.numerics.compiled import kernel, part

RIDGE = 1e-9  # a sample of the blocks may miss a rare category altogether
NEWTON_STEPS = 8


@dataclass(frozen=True)
class MeanSums:
    """For each anchor, on the last axis, with z the design's columns and then the values:

    `gram` is the lower triangle of z'R⁻¹z once each replicate's level is taken out. `levels` sums
    over the `replicates` each z's level, and then the level's variance and its log precision.
    """

    gram: np.ndarray
    levels: np.ndarray
    replicates: int

    def eliminate(self) -> tuple[np.ndarray, np.ndarray]:
        """The log determinant of the columns' part, and the sum of squares that they leave."""
        gram, logs = self.gram.copy(), np.zeros(self.gram.shape[-1])
        with np.errstate(all="ignore"):  # where float32 failed, which the caller finds out
            for k in range(len(gram) - 1):
                pivot, below = np.maximum(gram[k, k], 0) + RIDGE, gram[k + 1 :, k]
                gram[k + 1 :, k + 1 :] -= below[:, None] * below / pivot
                logs += np.log(pivot)
        return logs, np.maximum(gram[-1, -1], 1e-12)

    def normals(self) -> tuple[np.ndarray, np.ndarray]:
        """Of (average level, *slopes) where sd is 1: the means, (anchors, 1 + p), and square roots
        of the covariances, (anchors, 1 + p, 1 + p)."""
        gram, levels = np.moveaxis(self.gram, -1, 0), self.levels.T / self.replicates
        p = gram.shape[1] - 1
        # At the smoothest anchors float32 can leave a matrix that is not quite positive definite.
        sizes, axes = np.linalg.eigh(np.nan_to_num(gram[:, :p, :p], posinf=0, neginf=0))
        root = axes / np.sqrt(np.abs(sizes[:, None]) + RIDGE) @ axes.mT
        slopes = np.matvec(root, np.vecmat(gram[:, p, :p], root))
        roots = np.zeros((len(gram), 1 + p, 1 + p))
        roots[:, 0, 0] = np.sqrt(levels[:, -2] / self.replicates)
        roots[:, 0, 1:], roots[:, 1:, 1:] = -np.vecmat(levels[:, :p], root), root
        return np.column_stack([levels[:, p] - np.vecdot(levels[:, :p], slopes), slopes]), roots


def coefficient_columns(
    design: Design, targets: Targets, means: np.ndarray, roots: np.ndarray, weights: np.ndarray
) -> dict[str, float | None]:
    """A fit's `beta_` columns, from a mixture of normals for the fit to `design.residuals`.

    `means` and `roots` are as from `MeanSums.normals`, but in the values' unit. `weights` sum to 1.
    """
    unit = np.abs(roots).max()  # so that no square overflows
    sizes = np.abs(design.to_given).max(axis=1)
    sds = np.linalg.norm((design.to_given / sizes[:, None]) @ (roots / unit), axis=2) * sizes * unit
    table = mixture_quantiles(design.coefficients(means), sds, weights, targets.levels)
    return {
        name + end: row[column] if all(map(math.isfinite, row)) else None
        for name, row in zip(design.names, table.T.tolist(), strict=True)
        for end, column in targets.ends.items()
    }


def ranked_draws(
    design: Design, normals: tuple[np.ndarray, ...], ranked: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Of the named coefficients, from `normals` as above. Those are in order of some parameter,
    and each of its draws, `ranked`, takes the normal at its own rank."""
    means, roots, weights = normals
    shares = (ranked.argsort().argsort() + rng.random(len(ranked))) / len(ranked)
    chosen = np.searchsorted(np.cumsum(weights)[:-1], shares)
    drawn = rng.standard_normal((len(chosen), means.shape[1]))
    for place, (mean, root) in enumerate(zip(means, roots, strict=True)):
        drawn[chosen == place] = mean + drawn[chosen == place] @ root.T
    return dict(zip(design.names, design.coefficients(drawn).T, strict=True))


def mixture_quantiles(
    means: np.ndarray, sds: np.ndarray, weights: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """(levels, coefficients), by Newton's method on the normal scores of the mixture."""
    centre, unit = weights @ means, weights @ sds
    means, sds = (np.ascontiguousarray((x / unit).T, float) for x in (means - centre, sds))
    found = np.empty((len(levels), len(centre)))
    _solve(means, sds, np.array(weights, float), ndtri(levels), found)
    return np.asarray(centre + unit * found)


@kernel
def _solve(
    means: np.ndarray, sds: np.ndarray, weights: np.ndarray, wanted: np.ndarray, found: np.ndarray
) -> None:
    """Each row of `means` and `sds` is a mixture of mean 0."""
    for row in range(len(means)):
        variance = 0.0
        for k in range(len(weights)):
            variance += weights[k] * (means[row, k] * means[row, k] + sds[row, k] * sds[row, k])
        limit = math.sqrt(variance) / 2
        for level in range(len(wanted)):
            x = 2 * limit * wanted[level]
            for _ in range(NEWTON_STEPS):
                below = density = 0.0
                for k in range(len(weights)):
                    z = (x - means[row, k]) / sds[row, k]
                    below += weights[k] * math.erfc(-z / math.sqrt(2)) / 2
                    density += weights[k] * math.exp(-z * z / 2) / sds[row, k]
                score = _normal_score(below)
                step = (wanted[level] - score) / (density * math.exp(score * score / 2) + 1e-12)
                x += limit if step > limit else -limit if step < -limit else step
                if not abs(step) > 1e-4:
                    break
            found[level, row] = x


@part
def _normal_score(chance: float) -> float:
    """Abramowitz and Stegun's formula 26.2.22, and two steps of Newton's method."""
    tail = max(min(chance, 1 - chance), 1e-12)
    t = math.sqrt(-2 * math.log(tail))
    z = t - (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t))
    for _ in range(2):
        z += (math.erfc(z / math.sqrt(2)) / 2 - tail) * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
    return z if chance > 0.5 else -z
