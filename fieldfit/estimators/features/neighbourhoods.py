"""The paper's four neighbourhoods, as graphs whose edge lengths are rounded to *knots*: the few
hundred distances at which spatial weights are tabulated."""

import math
from typing import NamedTuple

import numpy as np

from fieldfit.estimators.features import neighbour_kernels as search
from fieldfit.recipes.schema import Graph

KNOTS, BEARINGS = 512, 256


class Edges(NamedTuple):
    """Site j's neighbours are `neighbours[offsets[j]:offsets[j + 1]]`, at those `knots`."""

    offsets: np.ndarray
    neighbours: np.ndarray
    knots: np.ndarray


def knot_distances(graph: Graph) -> np.ndarray:
    """The distances at which spatial weights are evaluated. They crowd towards zero."""
    return _reach(graph) * np.linspace(0, 1, KNOTS) ** 2


def build_edges(graph: Graph, points: np.ndarray) -> Edges:
    """The graph on `points`, (sites, 3), which must be sorted by their first coordinate."""
    if graph.neighbourhood == "disc":
        offsets, found = within_disc(points, graph.radius, len(points), room=0)
    elif graph.neighbourhood == "disc_subset":
        offsets, found = within_disc(points, graph.radius, graph.k, room=graph.k + 1)
    else:
        rank = maxmin_rank(points) if graph.neighbourhood == "maxmin" else None
        offsets, found = nearest(points, graph.k, rank)
    knots = np.empty(len(found), np.uint16)
    search.edge_knots(points, offsets, found, _reach(graph), KNOTS - 1, knots)
    return Edges(offsets, found, knots)


def edge_bearings(points: np.ndarray, norths: np.ndarray, edges: Edges) -> np.ndarray:
    """Each edge's direction, clockwise from north, in `BEARINGS` steps to a turn.

    `norths`, (sites, 2, 3), has the unit vectors north and east at each of `points`.
    """
    bearings = np.empty(len(edges.neighbours), np.uint8)
    search.edge_bearings(points, norths, edges.offsets, edges.neighbours, BEARINGS, bearings)
    return bearings


def within_disc(
    points: np.ndarray, radius: float, k: int, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """Up to k + 1 sites within `radius` of each. If `room` each is too few, it searches twice."""
    offsets, found = np.zeros(len(points) + 1, np.int64), np.empty(len(points) * room, np.uint16)
    search.within_disc(points, radius, k, offsets, found)
    if offsets[-1] > len(found):
        found = np.empty(offsets[-1], np.uint16)
        search.within_disc(points, radius, k, offsets, found)
    return offsets, found[: offsets[-1]]


def nearest(
    points: np.ndarray, k: int, rank: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each site's k nearest others, or with `rank` its k nearest predecessors, nearest first."""
    sites, width = len(points), math.isqrt(len(points) * k) + 1
    heights = np.full((-(-sites // width), width), np.inf)
    heights.ravel()[:sites] = points[:, 1]
    strips = (heights.argsort() + np.arange(0, sites, width)[:, None]).astype(np.uint16)
    lengths, found = np.zeros(sites + 1, np.int64), np.empty((sites, k), np.uint16)
    rank = np.zeros(sites, np.int64) if rank is None else rank
    search.nearest(points, strips, rank, lengths[1:], found)
    offsets = lengths.cumsum()
    whole = offsets[-1] == found.size
    return offsets, found.ravel() if whole else found[np.arange(k) < lengths[1:, None]]


def maxmin_rank(points: np.ndarray) -> np.ndarray:
    """Each site's place in the maxmin ordering that starts nearest the centroid."""
    rank = np.empty(len(points), np.int64)
    central = int(np.argmin(((points - points.mean(axis=0)) ** 2).sum(axis=1)))
    search.maxmin_rank(points, central, rank)
    return rank


def _reach(graph: Graph) -> float:
    return graph.radius if graph.neighbourhood.startswith("disc") else float(np.sqrt(2))
