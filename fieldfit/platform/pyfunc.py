"""An estimator as an MLflow pyfunc: a table of observations in, a row for each data set out."""

import functools
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mlflow.pyfunc
import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.pyfunc.model import PythonModel
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema
from mlflow.types.schema import Array, DataType

from fieldfit.dataset import EXTRAS, Dataset
from fieldfit.errors import InputError
from fieldfit.estimators.estimator import Estimator
from fieldfit.estimators.training.simulations import Stream, simulate
from fieldfit.observations.records import widen
from fieldfit.observations.screening.arrays import screened
from fieldfit.observations.traits import Traits
from fieldfit.recipes import vary

# What inference imports. fieldfit's own source travels inside the model.
REQUIREMENTS = (
    "mlflow", "numba", "numpy", "pandas", "pydantic", "pyyaml", "safetensors", "scipy",
    "threadpoolctl",
)  # fmt: skip
COLUMNS = ["x", "y", "value", "set", "replicate"]
UV_SWITCH = "MLFLOW_UV_AUTO_DETECT"
SCRIPT = """\
from mlflow.models import set_model

from fieldfit.platform.pyfunc import EstimatorModel

set_model(EstimatorModel())
"""


class EstimatorModel(PythonModel):
    """Takes `x`, `y` and `value`, with optional `set` and `replicate` labels.

    `exposure`, `trials` and `below` (true or 1 for a limit) are for the models that take them.
    With the parameter `geographic`, x is longitude, y is latitude, and ranges are in km.
    Unless `screen` is false, what Python would warn of is added to `flags`.
    """

    _skip_type_hint_validation = True

    def load_context(self, context: Any) -> None:
        self.estimator = Estimator.load(Path(context.artifacts["estimator"]))
        _admit_whole_numbers()

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        try:
            given = {"geographic": False, "screen": True} | (params or {})
            return self._estimate(model_input, bool(given["geographic"]), bool(given["screen"]))
        except InputError as error:  # a server answers any other kind with a traceback
            raise MlflowException.invalid_parameter_value(str(error)) from None

    def _estimate(self, table: pd.DataFrame, geographic: bool, screen: bool) -> pd.DataFrame:
        if table.empty:
            raise InputError("the table has no rows")
        sets = dict(iter(table.groupby(_labels(table, "set"), sort=False)))
        family, whole = self.estimator.family, table.drop(columns="replicate", errors="ignore")
        if family.counted or any(name in table for name in EXTRAS):  # to refuse them by their rows
            family.check_extras(_data(whole, geographic), self.estimator.recipe.name)
        data, traits = [_data(rows, geographic) for rows in sets.values()], Traits.of(family)
        checked = [screened(each, None, traits) if screen else (each, []) for each in data]
        fits = self.estimator.estimate_many(each for each, _ in checked)
        fits = [
            replace(fit, flags=(*fit.flags, *(finding.kind for finding in findings)))
            for fit, (_, findings) in zip(fits, checked, strict=True)
        ]
        answers = [{"set": label, **fit.to_dict()} for label, fit in zip(sets, fits, strict=True)]
        lacking = any(None in fit.estimates.values() for fit in fits)
        return pd.DataFrame(answers, dtype=object if lacking else None)  # NaN is not JSON


def save_pyfunc(estimator: Estimator, folder: Path, metadata: dict[str, Any] | None = None) -> None:
    """Write an MLflow model from code, so that nothing in it is pickled."""
    with tempfile.TemporaryDirectory() as name, _kept_apart():
        scratch = Path(name)
        (scratch / "estimator").mkdir()
        estimator.save(scratch / "estimator")
        (scratch / "estimator_model.py").write_text(SCRIPT)
        unneeded = shutil.ignore_patterns("__pycache__", "pretrained", "reports", ".*")
        shutil.copytree(Path(__file__).parents[1], scratch / "fieldfit", ignore=unneeded)
        mlflow.pyfunc.save_model(
            str(folder),
            python_model=str(scratch / "estimator_model.py"),
            artifacts={"estimator": str(scratch / "estimator")},
            code_paths=[str(scratch / "fieldfit")],
            metadata=metadata,
            signature=_signature(estimator),
            input_example=_example(estimator),
            pip_requirements=[f"{package}=={version(package)}" for package in REQUIREMENTS],
        )


@contextmanager
def _kept_apart() -> Iterator[None]:
    """MLflow tries the model out, and leaves its copy of fieldfit first on the path. In a uv
    project it would also store `pyproject.toml` and `uv.lock`, with any passwords in them."""
    path, detect = list(sys.path), os.environ.get(UV_SWITCH)
    os.environ[UV_SWITCH] = "false"
    try:
        yield
    finally:
        sys.path[:] = path
        del os.environ[UV_SWITCH]
        os.environ.update({} if detect is None else {UV_SWITCH: detect})


@functools.cache
def _admit_whole_numbers() -> None:
    """Cast a table to our signature, as MLflow's server does for JSON and CSV.

    Given a data frame or Parquet, MLflow refuses integers as doubles or labels before the model
    sees them. It has no hook for that, and a signature of `AnyType` would make it refuse CSV. Other
    models in the process are left alone.
    """
    module: Any = sys.modules["mlflow.pyfunc"]
    if (validate := getattr(module, "_validate_prediction_input", None)) is None:
        return

    def cast_first(data: Any, params: Any, input_schema: Any, *rest: Any, **options: Any) -> Any:
        schema = input_schema  # MLflow passes it by that name too
        if isinstance(data, pd.DataFrame) and schema and schema.input_names()[:5] == COLUMNS:
            kinds = {DataType.double: float, DataType.string: object}
            numeric = [
                one for one in schema.inputs if one.name in data.select_dtypes(["number", "bool"])
            ]
            data = data.astype({one.name: kinds[one.type] for one in numeric if one.type in kinds})
        return validate(data, params, schema, *rest, **options)

    module._validate_prediction_input = cast_first


def _labels(rows: pd.DataFrame, column: str) -> np.ndarray:
    if column not in rows:
        return np.full(len(rows), "")
    if rows[column].isna().any():
        raise InputError(f"some rows have no '{column}'; give it in all rows or in none")
    return rows[column].to_numpy(str)


def _data(rows: pd.DataFrame, geographic: bool) -> Dataset:
    extras = [name for name in EXTRAS if name in rows]
    coords, columns = rows[["x", "y"]].to_numpy(), [rows[n].to_numpy() for n in ("value", *extras)]
    if "replicate" in rows:
        coords, columns = widen(coords, columns, _labels(rows, "replicate"))
    given: dict[str, Any] = dict(zip(extras, columns[1:], strict=True))
    return Dataset.of(coords, columns[0], geographic, **given)


def _estimates(estimator: Estimator) -> list[str]:
    """The columns of a fit, with any further quantiles that the recipe asks for."""
    return list(estimator.estimate(np.empty((0, 2)), np.empty(0)).estimates)


def _signature(estimator: Estimator) -> ModelSignature:
    inputs = [ColSpec("double", name) for name in COLUMNS[:3]]
    # As integers, MLflow would cut the labels 1.5 and 1.7 to one.
    inputs += [ColSpec("string", name, required=False) for name in COLUMNS[3:]]
    # MLflow would drop a column that is not listed, where a model should refuse it.
    inputs += [ColSpec("double", name, required=False) for name in EXTRAS]
    outputs = [ColSpec("string", "set"), ColSpec("long", "n"), ColSpec("long", "n_used")]
    for name in _estimates(estimator):
        outputs.append(ColSpec("long" if name == "n_outliers" else "double", name, required=False))
    outputs += [ColSpec(Array(DataType.string), "flags")]
    switches = ParamSchema(
        [ParamSpec("geographic", "boolean", False), ParamSpec("screen", "boolean", True)]
    )
    return ModelSignature(Schema([*inputs]), Schema([*outputs]), switches)


def _example(estimator: Estimator) -> pd.DataFrame:
    """A small simulation from the estimator's own model."""
    small = {"sites.layouts": {"uniform": 1}, "sites.n": (50, 50), "sites.fixed": None}
    simulation = next(iter(simulate(vary(estimator.recipe, small), Stream.TEST, range(1))))
    x, y = simulation.coords[:, :2].T
    replicates = [
        pd.DataFrame({"x": x, "y": y, "value": values, "replicate": str(replicate)}).assign(
            **{name: 1.0 * rows[replicate] for name, rows in simulation.data.extras.items()}
        )
        for replicate, values in enumerate(simulation.values)
    ]
    table = pd.concat(replicates).dropna().reset_index(drop=True)
    return table if len(replicates) > 1 else table.drop(columns="replicate")
