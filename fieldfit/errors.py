"""The errors and warnings that fieldfit reports in one line."""

import inspect
import warnings


class InputError(ValueError):
    """A file, array, recipe or option cannot be used. The message names the cause."""


class DataWarning(UserWarning):
    """Some observations were left out, or may mislead the estimator. The message says which."""


class TrainingError(RuntimeError):
    """Training cannot go on, for example because the loss is no longer finite."""


def warn(message: str) -> None:
    """Give a `DataWarning`, at the line that called fieldfit."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "fieldfit":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
