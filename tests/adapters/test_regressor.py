import pickle

import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.estimator_checks import parametrize_with_checks

from fieldfit import DataWarning, InputError, SpatialRegressor


@pytest.mark.filterwarnings("ignore::fieldfit.DataWarning")
@parametrize_with_checks([SpatialRegressor()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_it_predicts_as_the_estimator_does(gp, soil, points):
    data, at = soil[20:].assign(zinc=np.exp(soil.zinc)), soil[:20]
    right = gp.predict(data, "zinc", at, covariates="dist", transform="log")[["mean", "sd"]].T
    for X, sites in [
        (data[["x", "y", "dist"]].to_numpy(), at[["x", "y", "dist"]].to_numpy()),
        (data[["dist", "y", "x"]], at[["dist", "y", "x"]]),
        (points[20:][["dist", "geometry"]], points[:20][["dist", "geometry"]].to_crs(4326)),
    ]:
        fitted = pickle.loads(
            pickle.dumps(SpatialRegressor(target_transform="log").fit(X, data.zinc))
        )
        np.testing.assert_allclose(fitted.predict(sites, return_std=True), right, rtol=1e-3)


def test_it_works_in_a_pipeline_and_a_search(soil):
    columns = make_column_transformer(
        ("passthrough", ["x", "y", "dist"]), (OneHotEncoder(), ["kind"])
    )
    pipeline, values = make_pipeline(columns, SpatialRegressor()), np.exp(soil.zinc)
    assert cross_val_score(pipeline, soil, soil.zinc, cv=3).min() > 0.6
    grid = {"spatialregressor__target_transform": ["none", "log"]}
    search = GridSearchCV(pipeline, grid, cv=3, scoring="neg_median_absolute_error").fit(
        soil, values
    )
    assert search.best_estimator_[-1].fit_.transform == "log"
    assert search.best_estimator_.predict(soil[:4], return_std=True)[1].shape == (4,)


def test_too_few_sites_are_warned_of_and_maxima_refused(soil):
    X = soil[["x", "y", "dist"]][:20]
    with pytest.warns(DataWarning, match="Only a linear regression"):
        found = SpatialRegressor().fit(X, 3 * X.dist).predict(X)
    np.testing.assert_allclose(found, 3 * X.dist, atol=1e-3)
    with pytest.raises(InputError, match="kriging needs"):
        SpatialRegressor("schlather").fit(X, X.dist)
