"""Neural Bayes estimators for spatial data at any locations."""

import importlib
from typing import TYPE_CHECKING, Any

from fieldfit.errors import DataWarning, InputError
from fieldfit.loading import load
from fieldfit.version import __version__

if TYPE_CHECKING:
    from fieldfit.adapters.files import read
    from fieldfit.regressor import SpatialRegressor

__all__ = ["DataWarning", "InputError", "SpatialRegressor", "__version__", "load", "read"]

# These load pandas or scikit-learn, so they wait until they are asked for.
_LATE = {"read": "fieldfit.adapters.files", "SpatialRegressor": "fieldfit.regressor"}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module 'fieldfit' has no attribute '{name}'")
    return getattr(importlib.import_module(_LATE[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_LATE})
