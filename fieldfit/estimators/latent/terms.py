"""The steps of a pass that concern one count at a time: its term, the mean, and the noise.

`terms`, (nodes, 2, lanes), are precisions and pulls. The rows of `parameters` are the range, the sd
and the noise's variance. The first row of `heights` collects the log likelihood.
"""

import numpy as np

from fieldfit.estimators.latent.tilting import LN_2
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH, load, log2, maximum, repeat, sqrt, store

# Of the level and of each standardised slope. It matters only where a flat prior would run away,
# as in a category that has nothing but zeros.
COEFFICIENT_SD = 5.0
ROWS, FITTED, VARIANCE = 10, 8, 9  # of a count's cavity, and the two that `tilt` leaves alone


@kernel
def set_out(
    design: np.ndarray,
    terms: np.ndarray,
    parameters: np.ndarray,
    sums: np.ndarray,
    links: np.ndarray,
    columns: np.ndarray,
) -> None:
    """As `gather` takes them, with the noise integrated out."""
    (nodes, p), width = design.shape, columns.shape[1]
    for node in range(nodes):
        shrink = 1.0 / (1.0 + load(terms, 2 * node) * load(parameters, 2))
        precision = load(terms, 2 * node) * shrink
        store(sums, node, precision)
        store(columns, node * width + p, load(terms, 2 * node + 1) * shrink)
        for k in range(p):
            store(columns, node * width + k, precision * design[node, k])
    for link in range(nodes * links.shape[1]):
        store(links, link, repeat(0))


@kernel
def fit_mean(
    design: np.ndarray,
    terms: np.ndarray,
    parameters: np.ndarray,
    left: np.ndarray,
    columns: np.ndarray,
    steps: np.ndarray,
    gram: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Generalised least squares, as sums of squares, so that the sweeps' errors count squared.

    `steps` are the `columns`' errors of kriging. `gram` gets the Cholesky factor of the
    coefficients' precision, and their means in its last row.
    """
    (nodes, p), width, size = design.shape, columns.shape[1], len(gram)
    rest = np.empty((size, WIDTH), np.float32)
    for entry in range(size * size):
        store(gram, entry, repeat(0))
    for node in range(nodes):
        shrink = 1.0 / (1.0 + load(terms, 2 * node) * load(parameters, 2))
        precision, first = load(terms, 2 * node) * shrink, node * width
        prior = 1.0 / load(left, node)
        last = load(terms, 2 * node + 1) * shrink - precision * load(columns, first + p)
        for a in range(p):
            own, step = design[node, a] - load(columns, first + a), load(steps, first + a) * prior
            store(rest, a, own)
            added = last * own + step * load(steps, first + p)
            store(gram, p * size + a, load(gram, p * size + a) + added)
            for b in range(a + 1):
                added = precision * own * load(rest, b) + step * load(steps, first + b)
                store(gram, a * size + b, load(gram, a * size + b) + added)
    height = repeat(0)
    for a in range(size):
        for b in range(min(a + 1, p)):
            entry = load(gram, a * size + b)
            for k in range(b):
                entry -= load(gram, a * size + k) * load(gram, b * size + k)
            if a == b:
                entry = sqrt(maximum(entry, 0.0) + COEFFICIENT_SD**-2)
                height -= log2(entry) * LN_2
            store(gram, a * size + b, entry if a == b else entry / load(gram, b * size + b))
    for a in range(p - 1, -1, -1):
        entry = load(gram, p * size + a)
        for b in range(a + 1, p):
            entry -= load(gram, b * size + a) * load(gram, p * size + b)
        entry /= load(gram, a * size + a)
        store(gram, p * size + a, entry)
        height -= entry * entry * (COEFFICIENT_SD**-2 / 2)
    store(rest, 0, height)
    for lane in range(WIDTH):
        heights[0, lane] += rest[0, lane]


@kernel
def leave_out(
    design: np.ndarray,
    terms: np.ndarray,
    parameters: np.ndarray,
    left: np.ndarray,
    columns: np.ndarray,
    steps: np.ndarray,
    gram: np.ndarray,
    seen: np.ndarray,
    exact: np.ndarray,
    variances: np.ndarray,
    found: np.ndarray,
    scores: np.ndarray,
    cavities: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Fill `cavities`, as `tilt` takes them, with each η's posterior without its own term, and
    add to the `heights` all but what `tilt` finds."""
    (nodes, p), width, size = design.shape, columns.shape[1], len(gram)
    white, nugget = np.empty((2 * size, WIDTH), np.float32), load(parameters, 2)
    widest = 2.0 * load(parameters, 1) * load(parameters, 1) + 4 * COEFFICIENT_SD**2
    for a in range(p):
        store(white, size + a, 1.0 / load(gram, a * size + a))
    for node in range(nodes):
        first, variance = node * width, load(found, node)
        fitted, step = load(columns, first + p), load(steps, first + p)
        for a in range(p):
            entry = design[node, a] - load(columns, first + a)
            fitted += entry * load(gram, p * size + a)
            step -= load(steps, first + a) * load(gram, p * size + a)
            for b in range(a):
                entry -= load(gram, a * size + b) * load(white, b)
            entry *= load(white, size + a)
            store(white, a, entry)
            variance += entry * entry
        store(cavities, node * ROWS + FITTED, fitted)
        store(cavities, node * ROWS + VARIANCE, variance)
        store(cavities, node * ROWS + 3, step * step)
    for node in range(nodes):
        row, own, offset = node * ROWS, load(terms, 2 * node), seen[node, 2]
        fitted, variance = load(cavities, row + FITTED), load(cavities, row + VARIANCE)
        shrink = 1.0 / (1.0 + own * nugget)
        precision, slope = own * shrink, (load(terms, 2 * node + 1) - own * fitted) * shrink
        share = maximum(1.0 - precision * variance, 1.0 / (1.0 + precision * widest))
        cavity = variance / share
        store(scores, 2 * node, slope)
        store(scores, 2 * node + 1, precision * share)
        store(cavities, row, fitted - slope * cavity + offset)
        store(cavities, row + 1, 1.0 / (cavity + nugget))
        store(cavities, row + 2, fitted + slope * nugget + offset)
        ratio, squared = load(variances, node) / load(left, node), slope * slope
        if exact[node]:
            ratio, squared = ratio * precision, squared / (0.0 - precision)
        else:
            ratio, squared = ratio * (1.0 + precision * cavity), squared * cavity
        squared -= load(cavities, row + 3) / load(left, node)
        store(white, 0, (log2(ratio) * LN_2 + squared) * 0.5)
        for lane in range(WIDTH):
            heights[0, lane] += white[0, lane]


@kernel
def renew(
    cavities: np.ndarray,
    seen: np.ndarray,
    chosen: np.ndarray,
    parameters: np.ndarray,
    terms: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Take the terms that `tilt` found. The second row of `heights` gets the sum of the divergences
    by which each would move its node. A log likelihood's error is second-order, as that sum is."""
    nugget, doubt, sums = load(parameters, 2), repeat(0), np.empty((1, WIDTH), np.float32)
    for node in chosen:
        row, before, own = node * ROWS, load(terms, 2 * node), load(cavities, node * ROWS + 1)
        pull = load(cavities, row + 2) - own * seen[node, 2]
        old, new = 1.0 / (1.0 + before * nugget), 1.0 / (1.0 + own * nugget)
        firmer, variance = own * new - before * old, load(cavities, row + VARIANCE)
        pushed = (
            pull * new - load(terms, 2 * node + 1) * old - firmer * load(cavities, row + FITTED)
        )
        precision = maximum(own * new, before * old)
        share = maximum(1.0 - precision * variance, 0.0)
        doubt += (pushed * pushed + firmer * firmer * variance) * share * share / precision * 0.5
        store(terms, 2 * node, own)
        store(terms, 2 * node + 1, pull)
        for lane in range(WIDTH):
            heights[0, lane] += cavities[node, 0, lane]
    store(sums, 0, doubt)
    for lane in range(WIDTH):
        heights[1, lane] = sums[0, lane]
