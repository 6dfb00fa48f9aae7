"""From prepared data to a network's inputs: graphs, summaries and a starting posterior."""

import numpy as np

from fieldfit.estimators.families.family import Family, Panels, Summary
from fieldfit.estimators.features.neighbourhoods import build_edges, edge_bearings
from fieldfit.estimators.features.summaries import variogram
from fieldfit.estimators.networks.batches import Example
from fieldfit.estimators.preparation.prepared import Prepared, spread_sample
from fieldfit.recipes import Recipe

NOTHING, NO_BEARINGS, NO_EDGES = np.empty(0), np.empty(0, np.uint8), np.empty(0, np.uint16)
LONE_SITE = np.array([[0, 0, 1]]), np.zeros(2, np.int64), NO_EDGES, NO_EDGES, NO_BEARINGS


def describe(recipe: Recipe, family: Family, data: Prepared, summary: Summary) -> Example:
    """One data set, with no truth: the family's `summary`, and what every model adds to it."""
    summaries, checks = list(summary.summaries), list(summary.checks)
    if recipe.summaries.variogram:
        summaries.append(variogram(data.points, family.bounded(data.values)))
    if recipe.network.architecture == "joint":
        summaries.append(np.log([data.count / len(data.values), len(data.values)]))
    if not family.rescales:
        checks.append(np.log([data.diameter]))
    if recipe.network.layers:
        parts = graphs(recipe, data, summary.panels or family.nodes(data))
    else:  # one blank site stands for all the fields
        features = summary.panels[0][1].shape[2] if summary.panels else 1
        parts = *LONE_SITE, np.zeros((1, features), np.float32)
    return Example(
        *parts,
        counts=np.array([len(data.values)]),
        summaries=np.concatenate([NOTHING, *summaries], dtype=np.float32)[None],
        checks=np.concatenate(checks, dtype=np.float32)[None],
        start=summary.start[None],
        truth=np.empty((1, 0), np.float32),
    )


def graphs(
    recipe: Recipe, data: Prepared, panels: Panels
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first six parts of an `Example`."""
    fields, parts = [], []
    first = rows = edges = 0
    most = recipe.graph.max_sites
    for points, nodes in panels:
        if len(points) > most:
            kept = spread_sample(len(points), most)
            points, nodes = points[kept], nodes[:, kept]
        offsets, neighbours, knots = graph = build_edges(recipe.graph, points)
        oriented = recipe.model.oriented
        bearings = edge_bearings(points, data.norths(points), graph) if oriented else NO_BEARINGS
        replicates, sites, features = nodes.shape
        fields += [(first + sites * replicate, rows, sites) for replicate in range(replicates)]
        flat = np.ascontiguousarray(nodes, np.float32).reshape(-1, features)
        parts.append((offsets + edges, neighbours, knots, bearings, flat))
        first, rows, edges = first + len(flat), rows + sites + 1, edges + len(neighbours)
    joined = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    offsets, neighbours, knots, bearings, flat = joined
    return np.array(fields), offsets, neighbours, knots, bearings, flat
