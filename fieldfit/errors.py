"""The errors that fieldfit reports in one line."""


class InputError(ValueError):
    """A file, array, recipe or option cannot be used. The message names the cause."""


class TrainingError(RuntimeError):
    """Training cannot go on, for example because the loss is no longer finite."""
