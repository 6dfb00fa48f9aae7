"""One data set's estimates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from fieldfit.errors import InputError


@dataclass(frozen=True)
class Fit:
    """`estimates` has each parameter's median and bounds, which are None if none could be made.

    `n` counts the usable observations, and `n_used` those left after any thinning.
    """

    n: int
    n_used: int
    estimates: dict[str, float | None]
    flags: tuple[str, ...] = ()
    _sampler: Callable[[int, Any], Any] | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """`n`, `n_used`, then `P`, `P_lower` and `P_upper` for each parameter, and `flags`."""
        return {"n": self.n, "n_used": self.n_used, **self.estimates, "flags": list(self.flags)}

    def sample(self, n: int, seed: Any = None) -> Any:
        """`n` joint posterior draws, as a pandas DataFrame with a column for each parameter."""
        if self._sampler is None:
            raise InputError(f"there is no estimate to draw from: {', '.join(self.flags)}")
        return self._sampler(n, seed)
