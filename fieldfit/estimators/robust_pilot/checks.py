"""Measures of what no Matérn field has, however dirty: fronts, flat patches and waves."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fieldfit.estimators.preparation.prepared import spread_sample
from fieldfit.estimators.robust_pilot.readings import Readings
from fieldfit.numerics.compiled import kernel

LINKS = 6
LEVELS = 9
PIXELS, WAVE_SITES = 96, 1_000  # the first across twice the diameter
LONG, SHORT = 1.5, 2.25  # cycles in a diameter
_AXES = np.fft.fftfreq(PIXELS, 2 / PIXELS), np.fft.rfftfreq(PIXELS, 2 / PIXELS)
_CYCLES = np.hypot(_AXES[0][:, None], _AXES[1])
_LONG, _SHORT = (_CYCLES < LONG)[:, _AXES[1] < LONG], _CYCLES >= SHORT
_FOURIER = np.fft.fft(np.eye(PIXELS, dtype=np.float32))
_SHARES = np.arange(1, LEVELS + 1) / (LEVELS + 1)


def quantiles(values: np.ndarray, levels: list[float]) -> np.ndarray:
    """As `np.quantile`, which takes several times as long."""
    places = np.multiply(levels, len(values) - 1)
    return np.asarray(np.interp(places, np.arange(len(values)), np.sort(values)))


def local_steps(data: Readings, values: np.ndarray, usable: np.ndarray) -> tuple[float, float]:
    """How sharp the sharpest contour is, and how flat the flattest twentieth of the region is.

    The first compares the steps that cross a level with the other steps at the same sites. The
    second compares typical steps with the smallest. Both are logarithms of those ratios.
    """
    lowest, highest = quantiles(values[usable], [0.1, 0.9])
    sides = (lowest + (highest - lowest) * _SHARES).searchsorted(values)
    means, crossings = np.empty(np.count_nonzero(usable)), np.full((2, LEVELS), 12.0)
    _cross(data.neighbours, values, usable, sides, means, crossings)
    sharpness = (crossings[0] / crossings[1]).max()
    flattest, usual = quantiles(means, [0.05, 0.75])
    return np.log(sharpness), np.log((usual + 1e-9) / (flattest + 0.003 * usual + 1e-9))


@kernel
def _cross(
    near: np.ndarray,
    values: np.ndarray,
    usable: np.ndarray,
    sides: np.ndarray,
    means: np.ndarray,
    crossings: np.ndarray,
) -> None:
    """Fill `means` with each usable row's mean step to its neighbours. For each level, add up the
    steps that cross it, over the lesser steps at their ends, and count them."""
    lesser, done, usual = np.zeros(len(values)), 0, 0.0
    for row in range(len(values)):
        if usable[row]:
            total = largest = second = 0.0
            for k in range(LINKS):
                step = abs(values[near[row, k]] - values[row]) * usable[near[row, k]]
                total, second = total + step, max(second, min(step, largest))
                largest = max(largest, step)
            lesser[row], means[done] = (total - largest - second) / (LINKS - 2), total / LINKS
            done, usual = done + 1, usual + total / (LINKS * len(means))
    for row in range(len(values)):
        for k in range(LINKS if usable[row] else 0):
            other = near[row, k]
            if usable[other] and sides[other] > sides[row]:
                beside = lesser[row] + lesser[other] + 0.2 * usual + 1e-9
                ratio = min((values[other] - values[row]) / beside, 12.0)
                for level in range(sides[row], sides[other]):
                    crossings[0, level] += ratio
                    crossings[1, level] += 1


def periodicity(points: np.ndarray, values: np.ndarray) -> float:
    """How much more of the variance two short waves explain than two long ones do.

    A Matérn spectrum only falls. `points` have diameter 1. Few of them count for less.
    """
    rows = spread_sample(len(values), WAVE_SITES)
    places, values = points.take(rows, axis=0)[:, :2], values[rows] - values[rows].mean()
    pixels = (places.T * (PIXELS / 2) + PIXELS / 2).astype(int).clip(0, PIXELS - 1)
    pixels -= pixels.min(axis=1, keepdims=True)
    ones, power = np.ones((1, len(rows))), partial(_power, pixels)
    first = power(values, len(_AXES[1]))
    long = _unexplained(places, values, first, power, _LONG, ones)
    # Between the periodogram's frequencies a wave drifts in phase, which slopes take up.
    short = _unexplained(places, values, first, power, _SHORT, np.concatenate([ones, places.T]))
    return (long - short) * len(rows) / (len(rows) + 100)


def _power(pixels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The periodogram, at the first `count` frequencies of the second axis."""
    height, width = pixels.max(axis=1) + 1
    image = np.bincount(pixels[0] * width + pixels[1], values, height * width).astype(np.float32)
    halfway = image.reshape(height, width) @ _FOURIER[:width, :count].view(np.float32)
    return np.abs(_FOURIER[:, :height] @ halfway.view(np.complex64))


def _unexplained(
    places: np.ndarray,
    values: np.ndarray,
    first: np.ndarray,
    power: Callable[[np.ndarray, int], np.ndarray],
    band: np.ndarray,
    envelopes: np.ndarray,
) -> float:
    """The share of the variance left by the two strongest waves in `band`, found in turn."""
    design, left, count = envelopes[:1], values, band.shape[1]
    for again in (False, True):
        strengths = power(left, count) if again else first[:, :count]
        x, y = divmod(int((strengths * band).argmax()), count)
        phase = places @ [2 * np.pi * _AXES[0][x], 2 * np.pi * _AXES[1][y]]
        design = np.concatenate([design, np.cos(phase) * envelopes, np.sin(phase) * envelopes])
        gram = design @ design.T
        gram.flat[:: len(gram) + 1] += 1e-6 * len(values)
        left = values - np.linalg.solve(gram, design @ values) @ design
    return float(left @ left / (values @ values + 1e-30) / max(1 - len(design) / len(left), 0.1))
