"""Neural Bayes estimators for spatial data at any locations."""

from fieldfit.errors import InputError
from fieldfit.loading import load

__version__ = "0.1.0"
__all__ = ["InputError", "load"]
