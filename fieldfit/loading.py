"""Find an estimator by its shipped name, its folder or its MLflow URI."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from fieldfit.errors import InputError

if TYPE_CHECKING:
    from fieldfit.estimators.estimator import Estimator
    from fieldfit.estimators.fit import Fit, Subject
    from fieldfit.reports.notebook import View

PRETRAINED = Path(__file__).parent / "pretrained"
MLFLOW_SCHEMES = ("models:/", "runs:/")


def shipped_models() -> list[str]:
    """The names of the estimators that come with the package."""
    return sorted(path.parent.name for path in PRETRAINED.glob("*/estimator.json"))


def load(model: str | os.PathLike[str] = "gp") -> "Estimator":
    """Load a shipped estimator by name, a saved folder, or an MLflow URI (`models:/NAME@ALIAS`).

    A shipped name wins over a folder of the same name; write `./gp` for the folder. The shipped
    estimators need no training, and take data in any units. A folder that holds a custom model runs
    that model's code when it simulates.

    >>> fieldfit.load("matern").parameters
    ('range', 'sd', 'noise_sd', 'smoothness')
    """
    estimator = _find(model)
    estimator.viewer = _view
    return estimator


def _view(fit: "Fit", subject: "Subject") -> "View":
    from fieldfit.reports.notebook import View

    return View(fit, subject)


def _find(model: str | os.PathLike[str]) -> "Estimator":
    if isinstance(model, str) and model.startswith(MLFLOW_SCHEMES):
        from fieldfit.platform.tracking.registry import load_registered

        return load_registered(model)

    from fieldfit.estimators.estimator import Estimator

    if isinstance(model, str) and model in shipped_models():
        estimator = Estimator.load(PRETRAINED / model)
        estimator.source = model
        return estimator
    if not Path(model).is_dir():
        shipped = ", ".join(shipped_models()) or "none"
        raise InputError(
            f"model '{model}' is not a shipped name ({shipped}), a folder or a models:/ URI"
        )
    return Estimator.load(Path(model))


def load_anywhere(model: str) -> "Estimator":
    """As `load`, but a saved estimator may lie at a URI, and `source` always names it."""
    from fieldfit.platform.storage.places import URI, fetched, redacted

    if URI.match(model):
        with fetched(model) as folder:
            estimator = load(folder)
    else:
        estimator = load(model)
    estimator.source = redacted(model) if URI.match(model) else estimator.source or model
    return estimator
