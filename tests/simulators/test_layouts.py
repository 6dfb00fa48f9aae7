from typing import get_args

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import kstest

from fieldfit.recipes.schema import Layout
from fieldfit.simulators.layouts import LAYOUTS


def draw(layout, n, seed=0):
    return LAYOUTS[layout](n, np.random.default_rng(seed))


def test_recipes_can_name_every_layout():
    assert set(get_args(Layout)) == set(LAYOUTS)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("n", [30, 257, 4_000])
def test_a_layout_gives_n_sites_in_its_domain(layout, n):
    for seed in range(25):
        sites = draw(layout, n, seed)
        assert np.array_equal(sites, draw(layout, n, seed))
        assert layout == "cluster" or len(sites) == n
        if layout == "cap":
            assert np.allclose(np.linalg.norm(sites, axis=1), 0.5)
        else:
            assert sites.shape[1] == 2
            assert ((sites >= 0) & (sites <= 1)).all()


def test_uniform_sites_are_uniform():
    assert kstest(draw("uniform", 5_000), "uniform", axis=0).pvalue.min() > 1e-4


def test_the_cluster_process_has_its_intensity_and_its_pair_correlation():
    patterns = [draw("cluster", 250, seed) for seed in range(1_500)]
    close = 0.01
    pairs = [2 * np.count_nonzero(pdist(sites) < close) for sites in patterns]
    # g(d) = 1 + overlap(d) / (parent intensity × π 0.1²), where overlap is the share that two
    # discs d apart have in common. The square keeps 1 - 4d/π + d²/π of the pairs d apart.
    d = (np.arange(100) + 0.5) * close / 100
    overlap = 2 / np.pi * (np.arccos(d / 0.2) - d / 0.2 * np.sqrt(1 - (d / 0.2) ** 2))
    g = 1 + overlap * (np.log(10) / 90) / (np.pi * 0.1**2)  # E 1/U(10, 100)
    expected = 250**2 * close * np.mean(2 * np.pi * d * g * (1 - 4 * d / np.pi + d**2 / np.pi))
    for found, mean in (([len(sites) for sites in patterns], 250), (pairs, expected)):
        assert abs(np.mean(found) - mean) < 4 * np.std(found) / np.sqrt(len(found))


def test_the_papers_test_layouts_have_their_shapes():
    halves = draw("quadrants", 1_000) // 0.5
    assert (halves[:, 0] == halves[:, 1]).all()
    assert halves.mean() == 0.5
    ninths = draw("centre", 1_000) * 3 // 1
    assert (ninths == 1).all(axis=1).mean() == 0.75
    assert set(map(tuple, ninths)) == {(1, 1), (0, 0), (0, 2), (2, 0), (2, 2)}
    x, y = draw("cup", 999).T
    inner = (x > 0.2) & (x < 0.8)
    assert inner.sum() == 333
    assert y[inner].max() < 1 / 3 < 0.9 < y[~inner].max()
