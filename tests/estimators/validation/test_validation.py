from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree

import fieldfit
from fieldfit.dataset import Dataset
from fieldfit.estimators.validation import contest as contests
from fieldfit.estimators.validation.candidates import Candidate
from fieldfit.estimators.validation.contest import Contest
from fieldfit.estimators.validation.folds import block_folds, random_folds, side_for
from fieldfit.estimators.validation.scores import LEVELS, SCORES, STEPS, Scores, margin
from fieldfit.simulators.gaussian import simulate_gaussian

MIDDLE = len(SCORES) // 2


def field(rng, n=150, replicates=1):
    coords = rng.random((n, 2))
    return coords, simulate_gaussian(
        coords, replicates, rng, range=0.1, smoothness=1, sd=1, noise_sd=0.2
    )


def candidate(model="gp", transform="none", covariates=()):
    return Candidate(model, fieldfit.load(model), transform, "none", covariates)


def test_a_lognormal_has_its_exact_scores(rng):
    y, sd = np.exp(rng.normal(size=50)), 0.8
    found = Scores.of(np.tile(np.exp(sd * SCORES), (50, 1)), y, rng.random(50))
    z, cdf, mean = np.log(y) / sd, stats.norm.cdf, np.exp(sd**2 / 2)
    right = y * (2 * cdf(z) - 1) - 2 * mean * (cdf(z - sd) + cdf(sd / 2**0.5) - 1)
    np.testing.assert_allclose(found.crps, right, rtol=2e-3)
    np.testing.assert_allclose(found.mean, mean, rtol=1e-4)
    np.testing.assert_allclose(found.lower, cdf(z), atol=0.02)
    np.testing.assert_array_equal(found.cover, np.abs(z) <= 1.959964)


def test_small_counts_have_their_exact_crps_and_uniform_ranks(rng):
    law, k = stats.poisson(1.5), np.arange(30)
    y = law.rvs(4_000, random_state=rng)
    found = Scores.of(np.tile(law.ppf(LEVELS), (len(y), 1)), y, rng.random(len(y)))
    right = ((law.cdf(k) - (y[:, None] <= k)) ** 2).sum(axis=1)
    assert found.crps.mean() == pytest.approx(right.mean(), rel=2e-3)
    assert stats.kstest(found.lower, "uniform").statistic < 0.03


def test_the_margin_allows_for_gaps_that_are_alike_in_groups(rng):
    groups, told = np.repeat(np.arange(25), rng.integers(2, 40, 25)), []
    for _ in range(400):
        gaps = rng.normal(size=25)[groups] + rng.normal(size=len(groups))
        told.append(
            [abs(gaps.mean() + by) > margin(0 * gaps, gaps + by, groups, 1) for by in (0, 1)]
        )
    false, true = np.mean(told, axis=0)
    assert false < 0.05 and true > 0.85


def test_repeats_share_a_fold_and_blocks_lie_apart(rng):
    sites = rng.random((400, 2))
    points = np.vstack([sites, sites + 1e-14])
    folds = random_folds(points, 5, rng), block_folds(points, 5, side_for(points, 25), rng)
    gaps = []
    for fold, *_ in folds:
        np.testing.assert_array_equal(fold[:400], fold[400:])
        assert np.bincount(fold).min() > 120
        gaps.append(KDTree(points[fold > 0]).query(points[fold == 0])[0].mean())
    assert gaps[1] > 1.7 * gaps[0]


def test_held_out_values_teach_nothing(rng):
    coords, values = field(rng, replicates=2)
    data, held, one = (
        Dataset.of(coords, np.exp(values)),
        np.arange(150) < 30,
        candidate("gp", "auto"),
    )
    asked = np.tile(held, (2, 1))
    found = one.quantiles(data, held, asked)
    spoilt = replace(data, values=np.where(held, -1e6, data.values))
    np.testing.assert_array_equal(one.quantiles(spoilt, held, asked), found)
    right = one.fitter.predict(coords[30:], data.values[:, 30:], coords[:30], transform="log")
    for step, column in (-STEPS, right.lower), (0, right.median), (STEPS, right.upper):
        np.testing.assert_allclose(found[:, MIDDLE + step], column.ravel())


def test_counts_have_the_distribution_that_predict_gives(rng):
    coords, (values,) = field(rng, 80)
    time, held = rng.uniform(5, 50, 80), np.arange(80) < 10
    counts, one = rng.poisson(time * np.exp(values)), candidate("poisson")
    found = one.quantiles(Dataset.of(coords, counts, exposure=time), held, held[None])
    right = one.fitter.predict(
        coords[10:], counts[10:], coords[:10], exposure=time[10:], at_exposure=time[:10]
    )
    np.testing.assert_allclose(
        found[:, [MIDDLE - STEPS, MIDDLE + STEPS]].T, [right.lower, right.upper]
    )
    np.testing.assert_allclose(Scores.of(found, counts[:10], 0).mean, right.mean, rtol=0.02)


def test_a_rare_category_or_a_rare_number_does_not_stop_it(rng):
    coords, (values,) = field(rng, 60)
    rare = {"kind": ["rare", *"ab" * 29, "a"], "mine": np.arange(60) == 5}
    contest = replace(Contest.of(Dataset.of(coords, values, covariates=rare), 5, 0), rounds=1)
    found = contest.rank([candidate(), candidate(covariates=("kind", "mine"))], "random")
    assert (found.n, found.lost) == (59, 1)
    assert [len(one.scores.crps) for one in found.standings] == [59, 59]


def test_large_data_are_thinned_and_sampled(rng, monkeypatch):
    for name, most in {
        "MOST_SITES": 200,
        "MOST_FITTED": 250,
        "MOST_SCORED": 30,
        "FEW_FITTED": 0,
    }.items():
        monkeypatch.setattr(contests, name, most)
    contest = Contest.of(Dataset.of(*field(rng, 300)), 5, 0)
    assert (len(contest.data.coords), contest.run) == (200, 1)
    assert contest.rank([candidate()], "blocks").n == 30
