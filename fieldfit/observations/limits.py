"""The largest inputs accepted. Each is far above real use and is checked before the work."""

from fieldfit.errors import InputError

MAX_ROWS = 500_000_000
MAX_GROUPS = 1_000_000
MAX_GRID_SITES = 100_000_000
MAX_CLUSTERS = 1_000_000
MAX_RESOLUTION = 16  # cells about 1 km across
MAX_REPLICATE_ENTRIES = 200_000_000  # replicates x sites, for one data set


def refuse_beyond(limit: int, count: int, what: str, remedy: str) -> None:
    """Raise if `count` of `what` is more than `limit`."""
    if count > limit:
        raise InputError(f"{count:,} {what} is beyond the limit of {limit:,}; {remedy}")


def check_rows(count: int) -> None:
    """Raise if `count` rows or pixels are too many to read."""
    refuse_beyond(MAX_ROWS, count, "rows", "split the data by region or time")
