"""The largest inputs accepted. Each is far above real use and is checked before the work."""

from fieldfit.errors import InputError

MAX_ROWS = 500_000_000
MAX_GROUPS = 1_000_000
MAX_GRID_SITES = 100_000_000
MAX_CLUSTERS = 1_000_000
MAX_RESOLUTION = 16  # cells about 1 km across
MAX_REPLICATE_ENTRIES = 200_000_000  # replicates x sites, for one data set
MAX_UNPACKED_BYTES = 4_000_000_000
MAX_PACKING, ANY_PACKING_BYTES = 200, 100_000_000  # times its size, for a file that unpacks to more


def refuse_beyond(limit: int, count: int, what: str, remedy: str) -> None:
    """Raise if `count` of `what` is more than `limit`."""
    if count > limit:
        raise InputError(f"{count:,} {what} is beyond the limit of {limit:,}; {remedy}")


def check_unpacked(size: int, packed: int) -> None:
    """Raise if a file of `packed` bytes should not be unpacked to `size`."""
    limit = min(MAX_UNPACKED_BYTES, max(ANY_PACKING_BYTES, MAX_PACKING * packed))
    refuse_beyond(max(limit, packed), size, "unpacked bytes", "if you trust it, unpack it first")


def check_rows(count: int) -> None:
    """Raise if `count` rows or pixels are too many to read."""
    refuse_beyond(MAX_ROWS, count, "rows", "split the data by region or time")
