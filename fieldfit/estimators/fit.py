"""One data set's estimates."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Fit:
    """`estimates` has each parameter's median and bounds, which are None if none could be made.

    `n` counts the usable observations, and `n_used` those left after any thinning.
    """

    n: int
    n_used: int
    estimates: dict[str, float | None]
    flags: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """`n`, `n_used`, then `P`, `P_lower` and `P_upper` for each parameter, and `flags`."""
        return {"n": self.n, "n_used": self.n_used, **self.estimates, "flags": list(self.flags)}
