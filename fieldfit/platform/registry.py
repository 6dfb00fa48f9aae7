"""Put estimators into MLflow's model registry, and load them from it."""

import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from mlflow import MlflowClient
from mlflow.artifacts import download_artifacts
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException

from fieldfit.errors import InputError
from fieldfit.estimators.estimator import Estimator
from fieldfit.platform.stores import Store

if TYPE_CHECKING:
    from fieldfit.platform.tracking import Run

MODEL_URI = re.compile(
    r"models:/(?P<name>[^/@]+)(/(?P<version>[0-9]{1,9}|latest)|@(?P<alias>[\w-]+))"
)
RUN_URI = re.compile(r"runs:/(?P<run>[^/]+)/(?P<path>.+)")
ESTIMATOR_IN_MODEL = "artifacts/estimator"


def register(run: "Run", estimator: Estimator) -> str:
    """Store the estimator with `run` as a pyfunc, and return its URI under the recipe's name.

    A run has one version: asking again, as after an interruption, returns the same URI.
    """
    from fieldfit.platform.pyfunc import save_pyfunc

    client, name = run.client, estimator.recipe.name
    for version in client.search_model_versions(f"run_id = '{run.id}'"):
        if version.name == name:
            return _uri(version)
    with tempfile.TemporaryDirectory() as scratch:
        save_pyfunc(estimator, folder := Path(scratch, "model"))
        client.log_artifacts(run.id, str(folder), "model")
    try:
        client.create_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    source = f"{client.get_run(run.id).info.artifact_uri}/model"
    return _uri(client.create_model_version(name, source, run.id))


def load_registered(uri: str, store: Store | None = None) -> Estimator:
    """Load `models:/NAME/VERSION`, `models:/NAME/latest`, `models:/NAME@ALIAS` or `runs:/ID/model`.

    The estimator's `source` names the version that the URI stood for at this moment. Only the
    saved estimator is read: no code that the registry holds is run.
    """
    store = store or Store.current()
    if not (MODEL_URI.fullmatch(uri) or RUN_URI.fullmatch(uri)):
        raise InputError(
            f"'{uri}' is not models:/NAME/VERSION, models:/NAME/latest, models:/NAME@ALIAS "
            "or runs:/ID/model"
        )
    if store.is_absent:
        raise InputError(
            f"cannot load {uri}: there is no registry in {store.folder}; "
            "work in the folder where it was trained, or set MLFLOW_TRACKING_URI"
        )
    store.check()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            source, location = _locate(store.client(), uri)
            folder = download_artifacts(
                f"{location}/{ESTIMATOR_IN_MODEL}", dst_path=scratch, tracking_uri=store.uri
            )
        except (MlflowException, OSError) as error:
            raise InputError(f"cannot load {uri} from {store}: {error}") from None
        estimator = Estimator.load(Path(folder))
    estimator.source = source
    return estimator


def resolve(client: MlflowClient, uri: str) -> ModelVersion:
    """The version that a `models:/` URI stands for now."""
    if (parts := MODEL_URI.fullmatch(uri)) is None:
        raise InputError(f"'{uri}' is not models:/NAME/VERSION or models:/NAME@ALIAS")
    name = parts["name"]
    if parts["alias"]:
        return client.get_model_version_by_alias(name, parts["alias"])
    if parts["version"] != "latest":
        return client.get_model_version(name, parts["version"])
    if not (versions := client.get_registered_model(name).latest_versions):
        raise InputError(f"the registered model '{name}' has no versions")
    return max(versions, key=lambda version: int(version.version))


def _locate(client: MlflowClient, uri: str) -> tuple[str, str]:
    """A URI that will always mean the same model, and where its files lie."""
    if parts := RUN_URI.fullmatch(uri):
        return uri, f"{client.get_run(parts['run']).info.artifact_uri}/{parts['path']}"
    version = resolve(client, uri)
    return _uri(version), client.get_model_version_download_uri(version.name, version.version)


def _uri(version: ModelVersion) -> str:
    return f"models:/{version.name}/{version.version}"
