"""Parameters at any place, from estimates in windows of nearby sites.

A window describes the field only over distances that it spans. So there are several scales, each
with a thinner sample of the sites and thus wider windows, and a target far from any observation
takes its parameters from a wider scale.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fieldfit.dataset import Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.families import known_flags
from fieldfit.estimators.fitter import Fitter, on_threads
from fieldfit.estimators.prediction.kriging import PARAMETERS, Local
from fieldfit.estimators.prediction.neighbours import THINNING
from fieldfit.estimators.preparation.prepared import NoEstimateError, spread_sample

WINDOW = 400  # observations of each replicate
OVERLAP = 6  # windows that a site belongs to, on average
BLENDED = 4
SPAN = 8  # a window's radius, over the distance from a target to the nearest observation
# A model that sets outliers aside is slower to fit, and has more to learn from a window. So a
# scale has fewer, which grow as they must to keep the least overlap.
FEWER_WINDOWS, LEAST_OVERLAP, WIDER_SPAN = 300, 1.5, 14
WINDOWS_AT_ONCE = 256


class Windows:
    """Windows over `data`, whose sites are `points` in space. Each is estimated when a target
    first needs it."""

    def __init__(self, fitter: Fitter, data: Dataset, points: np.ndarray) -> None:
        self._fitter, self._data, self._points = fitter, data, points
        self._span = WIDER_SPAN if fitter.family.sets_aside else SPAN
        try:
            self._fallback = self._logs(np.arange(len(points)))
        except NoEstimateError as reason:
            raise unpredictable(reason) from None
        self._scales = [Scale(points, *self._shape(*s), len(self._fallback)) for s in self._sizes()]

    def parameters(self, targets: np.ndarray, gaps: np.ndarray) -> tuple[Local, np.ndarray]:
        """The model at `targets` that lie `gaps` from the data, and the weight, (m,), that the
        narrowest scale has in it."""
        logs, nearness = self._blended(targets, gaps, self._estimated, len(self._fallback))
        return Local.of(logs, targets, self._data.geographic), nearness

    def _blended(
        self,
        targets: np.ndarray,
        gaps: np.ndarray,
        describe: Callable[["Scale", np.ndarray], np.ndarray],
        width: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `width` numbers that `describe` each window of a scale, averaged at the targets."""
        blends = [scale.blend(targets) for scale in self._scales]
        radii = [
            (w * s.log_radii[k]).sum(1) for s, (k, w) in zip(self._scales, blends, strict=True)
        ]
        shares = _scale_shares(np.array(radii), np.log(self._span * gaps + 1e-300))
        total = np.zeros((len(targets), width))
        for scale, (windows, weights), share in zip(self._scales, blends, shares, strict=True):
            used = share > 0
            if used.any():
                needed, places = np.unique(windows[used], return_inverse=True)
                found = describe(scale, needed)[places]
                total[used] += np.einsum("t,tw,twp->tp", share[used], weights[used], found)
        return total, shares[0]

    def _sizes(self) -> list[tuple[int, int]]:
        """The number of sites in each scale's sample, and in each of its windows."""
        count = len(self._points)
        if not self._fitter.family.rescales:  # it knows the whole domain only
            return [(count, count)]
        window, sizes = round(WINDOW / np.mean(~np.isnan(self._data.values))), []
        while count > 2 * window:
            sizes.append((count, window))
            count = max(count // THINNING, window)
        return [*sizes, (count, count)]

    def _shape(self, count: int, size: int) -> tuple[int, int, int]:
        """A scale's sites, the sites in each of its windows, and its windows."""
        windows = 1 if size == count else OVERLAP * count // size
        if self._fitter.family.sets_aside and windows > FEWER_WINDOWS:
            return count, max(size, int(LEAST_OVERLAP * count / FEWER_WINDOWS)), FEWER_WINDOWS
        return count, size, windows

    def _estimated(self, scale: "Scale", windows: np.ndarray) -> np.ndarray:
        new = windows[np.isnan(scale.logs[windows, 0])]
        for start in range(0, len(new), WINDOWS_AT_ONCE):
            batch = new[start : start + WINDOWS_AT_ONCE]
            scale.logs[batch] = on_threads(self._logs_or_fallback, scale.members(batch))
        return np.asarray(scale.logs[windows])

    def _logs_or_fallback(self, rows: np.ndarray) -> np.ndarray:
        try:
            return self._logs(rows)
        except NoEstimateError:  # such as constant values under sea ice
            return self._fallback

    def _logs(self, rows: np.ndarray) -> np.ndarray:
        """As `Local.of` takes them."""
        family, data = self._fitter.family, self._data.take(rows)
        found = family.peak(family.prepare(data))[0] if family.sets_aside else self._medians(data)
        return as_logs(found)

    def _medians(self, data: Dataset) -> dict[str, Any]:
        family, found = self._fitter.family, self._fitter.bare_estimates(data)
        length = 1.0 if "range" in found else family.preparation.length(data.points)
        return family.fixed(length) | found


def as_logs(found: Mapping[str, Any]) -> np.ndarray:
    """Parameters as `Local.of` takes them: (6,) from numbers, and (draws, 6) from arrays."""
    stretch, turn = np.log(found.get("anisotropy", 1)), np.radians(2 * found.get("angle", 0))
    logs = np.log(np.maximum([found[name] for name in PARAMETERS], 1e-300))
    return np.stack(np.broadcast_arrays(*logs, stretch * np.cos(turn), stretch * np.sin(turn)), -1)


def unpredictable(reason: NoEstimateError) -> InputError:
    """What to raise when all the data together allow no estimate."""
    return InputError(f"nothing can be predicted. {known_flags()[reason.args[0]]}")


class Scale:
    """So many `windows` of `size` sites, among a sample of `count` of the `points`. Each has
    room for `width` numbers in `logs`."""

    def __init__(self, points: np.ndarray, count: int, size: int, windows: int, width: int) -> None:
        self._rows, self._size = spread_sample(len(points), count), size
        self._sites = KDTree(sample := points if count == len(points) else points[self._rows])
        self._centres = KDTree(sample[spread_sample(count, windows)])
        self.log_radii = np.log(self._sites.query(self._centres.data, [size])[0][:, 0] + 1e-300)
        self.logs = np.full((windows, width), np.nan)

    def members(self, windows: np.ndarray) -> np.ndarray:
        """Each window's rows among all the points, (windows, size)."""
        return self._rows[self._sites.query(self._centres.data[windows], self._size)[1]]

    def blend(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each target's nearest windows, with weights that fall to 0 as the next takes over."""
        if self._centres.n == 1:
            return np.zeros((len(targets), 1), int), np.ones((len(targets), 1))
        distances, windows = self._centres.query(targets, BLENDED + 1)
        weights = (1 - (distances[:, :-1] / (distances[:, -1:] + 1e-300)) ** 2) ** 2 + 1e-12
        return windows[:, :-1], weights / weights.sum(axis=1, keepdims=True)


def _scale_shares(radii: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Weights, (scales, m), that interpolate the scales' log `radii` at the `wanted` ones."""
    steps = np.maximum(np.diff(radii, axis=0), 1e-9)
    position = np.clip((wanted - radii[:-1]) / steps, 0, 1).sum(axis=0)
    return np.maximum(1 - np.abs(position - np.arange(len(radii))[:, None]), 0)
