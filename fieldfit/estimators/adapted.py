"""Lets a method of arrays take tables, geometries and rasters, and answer in the same kind."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fieldfit.adapters.kinds import has_geometry, is_labelled, is_raster, is_table
from fieldfit.errors import InputError
from fieldfit.estimators.fit import Fit

if TYPE_CHECKING:
    from fieldfit.adapters.arguments import Data

FIRST = ("coords", "values", "at")

Result = TypeVar("Result")


def adapted(method: Callable[..., Result]) -> Callable[..., Result]:
    """For a method whose arguments start with `coords` and `values`, and may go on with `at`."""
    places = inspect.getfullargspec(method).args[1:]
    predicts = "at" in places

    @functools.wraps(method)
    def call(self: Any, *args: Any, **keywords: Any) -> Any:
        coords, values, at = (*args, *map(keywords.get, FIRST[len(args) :]))[:3]
        if not (is_labelled(coords, values) or (predicts and _is_placed(at))):
            return method(self, *args, **keywords)
        from fieldfit.adapters.arguments import Data, in_python_words

        if len(args) > len(places) or (set(places[: len(args)]) & set(keywords)):
            return method(self, *args, **keywords)  # for Python's own TypeError
        given = dict(zip(places, args, strict=False)) | keywords
        run = functools.partial(method, self)
        if predicts and at is None and (_is_placed(values) or is_table(values)):
            given["at"] = given.pop("values")
        with in_python_words():
            data = Data(given)
        return _predicted(run, data) if predicts else _relabelled(run(**data.arguments), data)

    return call


def _is_placed(at: Any) -> bool:
    return has_geometry(at) or is_raster(at)


def _relabelled(found: Any, data: "Data") -> Any:
    """A fit gets the data's names, and its outliers become an index into the caller's object."""
    if not isinstance(found, Fit) or found._subject is None:
        return found
    outliers = None if found.outliers is None else data.layout.places(found.outliers)
    return replace(found, outliers=outliers, _subject=found._subject._replace(names=data.names))


def _predicted(run: Callable[..., Any], data: "Data") -> Any:
    from fieldfit.adapters.arguments import in_python_words
    from fieldfit.estimators.prediction.distribution import flattened

    arguments = data.arguments
    if (at := arguments.get("at")) is None:
        raise InputError("say where to predict, with at=")
    is_plain = not (_is_placed(at) or is_table(at))
    with in_python_words("the sites to predict at: "):
        arguments["at"] = data.converted(sites := data.sites(at))
        if not is_plain:
            sites = sites.following(data.labels)
            known, blank = data.known_at(sites, arguments.get("at_covariates"), at)
            arguments["at_covariates"] = known or None
            arguments["at"] = np.where(blank.T.all(1, keepdims=True), np.nan, arguments["at"])
            for role in ("exposure", "trials"):
                arguments[f"at_{role}"] = data.sizes_at(sites, role)
    found = run(**arguments)
    if is_plain:
        return found
    shape, columns = (1 if data.labels is None else len(data.labels), len(sites.coords)), {}
    for name, column in (found._asdict() | vars(found)).items():
        arranged = column.reshape(*column.shape[: name == "draws"], *shape)
        columns[name] = sites.unarranged(np.where(blank, np.nan, arranged))
    return sites.wrap(columns if is_raster(at) else flattened(columns), data.names["value_unit"])
