"""From prepared data to a network's inputs: graphs, summaries and a starting posterior."""

import numpy as np

from fieldfit.estimators import summaries as statistics
from fieldfit.estimators.batches import Example
from fieldfit.estimators.neighbourhoods import build_edges
from fieldfit.estimators.pilot import fit_pilot
from fieldfit.estimators.preparation import Prepared, spread_sample
from fieldfit.estimators.targets import Targets
from fieldfit.recipes import Recipe

NOTHING = np.empty(0)


def describe(recipe: Recipe, targets: Targets, data: Prepared) -> Example:
    """One data set, with no truth."""
    panels = _panels(recipe, data)
    start, summaries, checks = _kriging(recipe, targets, data, [nodes for _, nodes in panels])
    if recipe.summaries.variogram:
        summaries.append(statistics.variogram(data.points, _bounded(recipe, data.values)))
    if recipe.network.architecture == "joint":
        summaries.append(np.log([data.count / len(data.values), len(data.values)]))
    if recipe.model.units == "given":
        checks.append(np.log([data.diameter]))
    return Example(
        *_graphs(recipe, panels),
        counts=np.array([len(data.values)]),
        summaries=np.concatenate([NOTHING, *summaries], dtype=np.float32)[None],
        checks=np.concatenate(checks, dtype=np.float32)[None],
        start=start[None],
        truth=np.empty((1, 0), np.float32),
    )


def with_new_graphs(recipe: Recipe, data: Prepared, example: Example) -> Example:
    """`describe`, given an `example` of the same data that has the right summaries already."""
    return Example(*_graphs(recipe, _panels(recipe, data)), *example[5:])


def _panels(recipe: Recipe, data: Prepared) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(points, _node_features(recipe, points, values)) for points, values in data.panels()]


def _kriging(
    recipe: Recipe, targets: Targets, data: Prepared, nodes: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
    """The starting quantiles, the kriging-residual summaries and the checks."""
    model = recipe.model
    if recipe.piloted:
        pilot = fit_pilot(model, data, recipe.summaries.neighbours)
        start = targets.position(pilot.quantiles(targets.names, targets.levels))
        free = targets.free(start)
        gaps = np.log(np.maximum(free[:, 1:] - free[:, :-1], 1e-6))
        return start, [free[:, targets.median], gaps.ravel(), pilot.fit], [pilot.checks]
    values = np.log(data.values) if model.max_stable else data.values
    checks = [statistics.moments(values)]
    if not recipe.summaries.kriging:
        return targets.prior_quantiles(), [], checks
    pooled = sum(part.sum(axis=(0, 1)) for part in nodes) / np.float32(data.count)
    return targets.prior_quantiles(), [pooled], [*checks, pooled[1:]]


def _node_features(recipe: Recipe, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(replicates, sites, features)."""
    if not recipe.model.max_stable:
        return values[..., None]
    if recipe.summaries.kriging:
        return statistics.patch_features(recipe.model, points, values)
    return np.log(values)[..., None]


def _bounded(recipe: Recipe, values: np.ndarray) -> np.ndarray:
    """Values with a finite variance: for unit Fréchet ones, their distribution function."""
    return np.exp(-1 / values) if recipe.model.max_stable else values


def _graphs(
    recipe: Recipe, panels: list[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first five parts of an `Example`. With no layers, one site stands for a field."""
    fields, parts = [], []
    first = rows = edges = 0
    most = recipe.graph.max_sites if recipe.network.layers else 1
    for points, nodes in panels:
        if len(points) > most:
            kept = spread_sample(len(points), most)
            points, nodes = points[kept], nodes[:, kept]
        offsets, neighbours, knots = build_edges(recipe.graph, points)
        replicates, sites, features = nodes.shape
        fields += [(first + sites * replicate, rows, sites) for replicate in range(replicates)]
        flat = np.ascontiguousarray(nodes, np.float32).reshape(-1, features)
        parts.append((offsets + edges, neighbours, knots, flat))
        first, rows, edges = first + len(flat), rows + sites + 1, edges + len(neighbours)
    joined = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    offsets, neighbours, knots, flat = joined
    return np.array(fields), offsets, neighbours, knots, flat
