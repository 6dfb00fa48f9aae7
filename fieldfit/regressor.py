"""Kriging as a scikit-learn regressor."""

from contextlib import suppress
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import BayesianRidge
from sklearn.utils.validation import check_is_fitted, validate_data

from fieldfit.adapters.arguments import Data, in_python_words
from fieldfit.adapters.kinds import has_geometry, is_table
from fieldfit.adapters.tables import Table
from fieldfit.dataset import Covariate, Dataset, as_coords
from fieldfit.errors import warn
from fieldfit.estimators.estimator import Estimator
from fieldfit.estimators.families import known_flags
from fieldfit.estimators.fit import Subject
from fieldfit.estimators.prediction.predictors import predictor_for
from fieldfit.estimators.preparation.design import identified
from fieldfit.loading import load
from fieldfit.observations import systems
from fieldfit.observations.formats.choosing import NoCoordinatesError, choose_coordinates
from fieldfit.observations.options import ReadOptions


class SpatialRegressor(RegressorMixin, BaseEstimator):
    """Predicts as `fieldfit.load(model).predict` does, for pipelines and cross-validation.

    The first two columns of X are the coordinates, unless a DataFrame has columns with their usual
    names, or a geometry. The other columns are covariates, and any that repeat the rest are left
    out. `geographic` says that the coordinates are longitude and latitude; by default their names
    or their coordinate system decide. `trend` and `screen` are as for `estimate`, and
    `target_transform` is its `transform`, a name that scikit-learn keeps for transformers.

    >>> kriging = fieldfit.SpatialRegressor("matern").fit(coords[:400], values[:400])
    >>> mean, sd = kriging.predict(coords[400:], return_std=True)
    >>> bool(kriging.score(coords[400:], values[400:]) > 0.8)
    True

    After `fit`, `fit_` has the estimates. If the data allow none, as with under 30 sites, there is
    a `DataWarning`, and predictions come from a linear regression on the covariates alone.
    """

    def __init__(
        self,
        model: str | Estimator = "gp",
        *,
        geographic: bool | None = None,
        trend: str = "none",
        target_transform: str = "none",
        screen: bool = True,
    ) -> None:
        self.model = model
        self.geographic = geographic
        self.trend = trend
        self.target_transform = target_transform
        self.screen = screen

    def fit(self, X: Any, y: Any) -> Self:
        """Estimate the parameters from X, (n, 2 + covariates), and the values y, (n,)."""
        estimator = self._estimator()
        if not estimator.family.counted:
            estimator.family.require_kriging()
        X, geographic = self._placed(X)
        X, y = validate_data(self, X, y, dtype=float, ensure_min_features=2, y_numeric=True)
        coords, columns = self._parts(X)
        kept = identified(Dataset.of(coords, y, geographic, columns, self.trend)).covariates
        self.fit_ = estimator.estimate(
            coords.copy(),
            np.array(y, dtype=float),
            geographic,
            covariates={name: columns[name] for name in kept},
            trend=self.trend,
            transform=self.target_transform,
            screen=self.screen,
        )
        self._linear = None
        if self.fit_.empty:
            warn(f"Only a linear regression is fitted. {known_flags()[self.fit_.flags[0]]}")
            self._linear = BayesianRidge().fit(np.column_stack([0 * y, *columns.values()]), y)
        self._build()
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The mean of a new observation at each row, and with `return_std` also its sd."""
        check_is_fitted(self, "fit_")
        if has_geometry(X):
            X = self._unpacked(X)
        coords, columns = self._parts(validate_data(self, X, dtype=float, reset=False))
        if self._linear is not None:
            return self._linear.predict(
                np.column_stack([0 * coords[:, 0], *columns.values()]), return_std
            )
        known = {name: Covariate(column[None]) for name, column in columns.items()}
        found = self._predictor.predict(as_coords(coords, self._data.geographic), known, 0)
        return (found["mean"], found["sd"]) if return_std else found["mean"]

    def __getstate__(self) -> dict[str, Any]:
        """The predictor holds caches, and is built again from the data."""
        return {name: one for name, one in super().__getstate__().items() if name != "_predictor"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "fit_" in state:
            self._build()

    def _estimator(self) -> Estimator:
        return self.model if isinstance(self.model, Estimator) else load(self.model)

    def _build(self) -> None:
        self._data = cast(Subject, self.fit_._subject).data
        if self._linear is None:
            self._predictor = predictor_for(self._estimator(), self._data, None)

    def _placed(self, X: Any) -> tuple[Any, bool]:
        """X without any geometry, and whether it is geographic. Notes where its coordinates are."""
        self._axes, self._system, named = [0, 1], None, False
        if has_geometry(X):
            with in_python_words():
                data = Data({"coords": X, "values": 0, "geographic": self.geographic})
            self._system = data.system
            return self._unpacked(X), data.arguments["geographic"]
        if is_table(X):
            names = [str(name) for name in X.columns]
            with suppress(NoCoordinatesError):
                x, y, named, _ = choose_coordinates(names, ReadOptions())
                self._axes = [names.index(x), names.index(y)]
        return X, named if self.geographic is None else bool(self.geographic)

    def _unpacked(self, X: Any) -> Any:
        """A geometry as two first columns, in the system of the fit."""
        table = Table(X, ReadOptions())
        coords = table.coords
        if table.crs and self._system:
            coords = systems.placed(coords, table.crs, self._system)
        rest = pd.DataFrame(table.frame.drop(columns=table.placing))
        rest.insert(0, "geometry_y", coords[:, 1])
        rest.insert(0, "geometry_x", coords[:, 0])
        return rest

    def _parts(self, X: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        names = getattr(self, "feature_names_in_", [f"x{place}" for place in range(X.shape[1])])
        others = {str(names[k]): X[:, k] for k in range(X.shape[1]) if k not in self._axes}
        return X[:, self._axes], others
