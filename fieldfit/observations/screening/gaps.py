"""Sites that lie far from the others. A range's prior is a share of the diameter that they set."""

import math
from typing import NamedTuple

import numpy as np

from fieldfit.numerics.sphere import to_cartesian
from fieldfit.observations.screening.repeats import LEAST_SITES, count_repeats, site_keys

# Strays lie this many times as far from the middle as any other site, and are at most this share.
STRAY_RULES = ((6, 0.01), (15, 0.07), (50, 0.15))
GROUP_RATIO = 30  # the diameter of all the sites over that of any group
MOST_GROUPS = 8
OWN_ESTIMATE = 30  # so many sites together are a group, and not strays
_SAMPLE = 4096
_MOST_SORTED = 50_000


class Groups(NamedTuple):
    """Each row's group, the width of the widest, and the diameter of them all."""

    codes: np.ndarray
    width: float
    diameter: float


class Signs(NamedTuple):
    """Which of the searches could find anything."""

    origin: bool = False
    strays: bool = False
    groups: bool = False
    repeats: bool = True


def signs(coords: np.ndarray, geographic: bool) -> Signs:
    """A quick look along both axes, for wide gaps, most sites in a small part, and a shared y."""
    if len(coords) <= LEAST_SITES:
        return Signs()
    axes = coords[:: len(coords) // _SAMPLE + 1].T.copy()
    axes.sort()
    if len(coords) >= _SAMPLE:
        for axis, whole in zip(axes, coords.T, strict=True):
            axis[0], axis[-1] = whole.min(), whole.max()
    tail = axes.shape[1] * 3 // 20
    marks = axes.take((0, tail, -1 - tail, -1), axis=1)
    (west, left, right, east), (south, low, high, north) = marks.tolist()
    scale = math.cos(math.radians((low + high) / 2)) if geographic else 1
    extents = scale * (east - west), north - south
    extent, core = max(extents), max(scale * (right - left), high - low)
    steps, longer = axes[:, 1:] - axes[:, :-1], extents.index(extent)
    gaps, length = steps[longer], (east - west, north - south)[longer]
    widest = gaps.item(gaps.argmax())
    few = MOST_GROUPS - 1
    # Sites that straddle the date line, or ring a pole, are closer together than they seem.
    wraps = geographic and east - west > 180 and widest > 0.3 * length
    return Signs(
        origin=bool(widest > 0.2 * length and at_origin(coords).any()),
        strays=bool(core < 0.4 * extent or wraps),
        groups=bool(few * widest > 0.7 * length and np.sort(gaps)[-few:].sum() > 0.7 * length),
        repeats=bool(np.count_nonzero(steps[1]) < len(coords) - 1),
    )


def at_origin(coords: np.ndarray) -> np.ndarray:
    """The rows at exactly 0, 0, which is where a position that is not known often ends up."""
    return (coords[:, 0] == 0) & (coords[:, 1] == 0)


def lone_origin(coords: np.ndarray, geographic: bool) -> np.ndarray:
    """The rows at 0, 0, if the gap to the other sites is wide beside their own spread."""
    rows = at_origin(coords)
    if not rows.any() or len(coords) - np.count_nonzero(rows) < LEAST_SITES:
        return np.zeros(len(coords), dtype=bool)
    others = _points(coords[~rows], geographic)
    middle = _middle(others[:: len(others) // _MOST_SORTED + 1])
    radius = np.quantile(_distances(others, middle), 0.9)
    gap = _distances(others, _points(np.zeros((1, 2)), geographic)[0]).min()
    return rows & (gap > radius * (1.5 if geographic else 3) > 0)


def strays(coords: np.ndarray, geographic: bool) -> np.ndarray:
    """The rows of the few sites that lie beyond a wide empty ring around all the others."""
    points, sites = _points(coords, geographic), _sites(coords, geographic)
    none = np.zeros(len(coords), dtype=bool)
    if len(sites) <= LEAST_SITES:
        return none
    reach = _distances(points, _middle(points[sites[:: len(sites) // _MOST_SORTED + 1]]))
    outer = np.sort(reach[sites])[-max(3, int(STRAY_RULES[-1][1] * len(sites)) + 1) :]
    beyond = np.arange(len(outer) - 1, 0, -1)
    wide = np.zeros(len(beyond), dtype=bool)
    for ratio, share in STRAY_RULES:
        wide |= (outer[1:] > ratio * outer[:-1]) & (beyond <= max(1, share * len(sites)))
    wide &= outer[:-1] > 0
    if not wide.any():
        return none
    far = reach > outer[wide.argmax()]
    is_group = _count_sites(coords[far], geographic) >= OWN_ESTIMATE and groups(coords, geographic)
    return none if is_group else far


def groups(coords: np.ndarray, geographic: bool) -> Groups | None:
    """The groups, if the sites fall into a few that are small beside the gaps between them."""
    if len(coords) > _MOST_SORTED and _are_spread(coords, geographic):
        return None
    points = _points(coords, geographic)
    reach = _distances(points, points.mean(axis=0))
    diameter = _distances(points, points[reach.argmax()]).max()
    codes, width = np.full(len(points), -1), 0.0
    for code in range(MOST_GROUPS):
        distances = _distances(points, points[np.where(codes < 0, reach, -1).argmax()])
        inside = distances <= diameter / GROUP_RATIO
        if (distances[~inside] < 2 * diameter / GROUP_RATIO).any():
            return None
        codes[inside], width = code, max(width, distances[inside].max())
        if (codes >= 0).all():
            sizes = [_count_sites(coords[codes == each], geographic) for each in range(code + 1)]
            large = code > 0 and max(sizes) >= OWN_ESTIMATE / 2
            return Groups(codes, width, diameter) if large else None
    return None


def _are_spread(coords: np.ndarray, geographic: bool) -> bool:
    """Whether a sample and the outermost rows show already that there are no groups."""
    ends = [find(axis) for axis in coords.T for find in (np.argmin, np.argmax)]
    return groups(np.vstack([coords[:: len(coords) // _SAMPLE], coords[ends]]), geographic) is None


def _middle(points: np.ndarray) -> np.ndarray:
    ordered = np.sort(points.T)
    return (ordered[:, len(points) // 2] + ordered[:, (len(points) - 1) // 2]) / 2


def _sites(coords: np.ndarray, geographic: bool) -> np.ndarray:
    """A row for each site. Among very many rows, repeats matter too little to sort them out."""
    if len(coords) > _MOST_SORTED:
        return np.arange(len(coords))
    return np.unique(site_keys(coords, geographic), return_index=True)[1]


def _count_sites(coords: np.ndarray, geographic: bool) -> int:
    return len(coords) - count_repeats(site_keys(coords, geographic))


def _points(coords: np.ndarray, geographic: bool) -> np.ndarray:
    return to_cartesian(coords) if geographic else coords


def _distances(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    offsets = points - centre
    return np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
