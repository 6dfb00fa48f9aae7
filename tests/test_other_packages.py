"""The manual's conversions, against the covariances and fields of GSTools."""

import re
from pathlib import Path

import gstools
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import fieldfit
from fieldfit.estimators.families.gaussian import semivariance
from fieldfit.numerics.matern import effective_range, matern
from fieldfit.numerics.sphere import to_cartesian
from fieldfit.simulators.dirty import stretched

PAGE = (Path(__file__).parents[1] / "docs" / "other-packages.md").read_text("utf-8")
exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], shown := {})
to_gstools, from_gstools = shown["to_gstools"], shown["from_gstools"]
OURS = {"range": 6, "smoothness": 1.5, "anisotropy": 3, "angle": 25, "sd": 2, "noise_sd": 0.3}


def variogram(offsets, ours):
    distance = np.hypot(*stretched(offsets, ours["anisotropy"], ours["angle"]).T)
    return semivariance(distance, ours)


@pytest.mark.parametrize("changes", [{}, {"smoothness": 0.3, "angle": 140}, {"anisotropy": 1}])
def test_our_parameters_give_gstools_the_same_variogram(changes, rng):
    offsets, ours = rng.normal(0, 10, (200, 2)), OURS | changes
    theirs = to_gstools(ours)
    np.testing.assert_allclose(theirs.vario_spatial(offsets.T), variogram(offsets, ours))
    assert theirs.sill == pytest.approx(ours["sd"] ** 2 + ours["noise_sd"] ** 2)


@pytest.mark.parametrize(("anis", "angles", "rescale"), [(0.4, 0.5, 1), (2.5, -2, 1), (1, 0, 3)])
def test_its_parameters_give_us_the_same_variogram(anis, angles, rescale, rng):
    shape = {"anis": anis, "angles": angles, "rescale": rescale}
    theirs = gstools.Matern(dim=2, var=3, nugget=0.2, len_scale=9, nu=0.8, **shape)
    offsets, ours = rng.normal(0, 10, (200, 2)), from_gstools(theirs)
    np.testing.assert_allclose(variogram(offsets, ours), theirs.vario_spatial(offsets.T))
    assert ours["anisotropy"] >= 1 and 0 <= ours["angle"] < 180


def test_both_use_chords_on_the_globe(rng):
    lonlat = rng.uniform([-180, -90], [180, 90], (30, 2))
    theirs = to_gstools({"range": 3000, "sd": 2, "noise_sd": 0.3}, geographic=True)
    places, points = theirs.isometrize(lonlat.T[::-1]).T, to_cartesian(lonlat)
    expected = 4 * matern(cdist(points, points), 3000, 1)
    np.testing.assert_allclose(theirs.covariance(cdist(places, places)), expected)


def test_the_exponential_model_has_our_range():
    distance, theirs = np.linspace(0, 30, 20), gstools.Exponential(dim=2, len_scale=6)
    np.testing.assert_allclose(theirs.correlation(distance), matern(distance, 6, 0.5))


@pytest.mark.parametrize("smoothness", [0.5, 1, 1.5])
def test_the_practical_ranges(smoothness):
    theirs = to_gstools(OURS | {"range": 1, "anisotropy": 1, "smoothness": smoothness})
    practical = theirs.percentile_scale(0.95)
    assert effective_range(1, smoothness) == pytest.approx(practical, rel=1e-3)
    assert re.search(rf"{practical:.1f} times (as long )?for ν = {smoothness}\b", PAGE)


def test_robust_finds_the_parameters_of_a_field_that_gstools_drew(rng):
    coords = rng.uniform(0, 100, (1_000, 2))
    values = gstools.SRF(to_gstools(OURS), seed=1)(coords.T)
    found = fieldfit.load("robust").estimate(coords, values).estimates
    for name, truth in OURS.items():
        assert found[f"{name}_lower"] < truth < found[f"{name}_upper"], name
    assert found["angle_upper"] - found["angle_lower"] < 20
