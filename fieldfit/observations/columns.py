"""What a reader gives: the columns that were chosen, and their parts."""

from dataclasses import dataclass, field, replace

import numpy as np

from fieldfit.errors import InputError
from fieldfit.observations.grids import Grid
from fieldfit.observations.names import unit_in
from fieldfit.observations.records import Covariate, Labels


@dataclass(frozen=True)
class Choice:
    """The names, as the file spells them, of the columns to read."""

    x: str
    y: str
    value: str | None  # None where only sites are read
    geographic: bool
    labels: dict[str, str]  # from "replicate", "by", "quality" and "below" to their columns
    covariates: dict[str, str]  # from the names that the flags gave to their columns
    categorical: frozenset[str]  # the columns among those that are classes even if numbers
    absent: str | None = None  # `x` or `y`, if the sites are a transect and the file lacks it
    stacked: dict[str, str] = field(default_factory=dict)  # columns of values, each with its label
    stacked_as: tuple[str, str] = ("replicate", "year")  # the role and the name of those labels
    spare: tuple[str, ...] = ()  # the columns that have no part
    amounts: dict[str, str] = field(default_factory=dict)  # from "exposure" and "trials" to columns

    @property
    def coordinates(self) -> tuple[str, ...]:
        return tuple(name for name in (self.x, self.y) if name != self.absent)

    @property
    def numbers(self) -> tuple[str, ...]:
        return (*self.coordinates, *self.values)

    @property
    def values(self) -> tuple[str, ...]:
        return tuple(self.stacked or ([] if self.value is None else [self.value]))


@dataclass
class Columns:
    """The chosen columns of one file before cleaning, with NaN where a number is missing.

    `extras` has the `choice.amounts`. If any cell is a limit, such as <0.5, it also has `below`,
    which marks them in each column of values in turn.
    """

    choice: Choice
    numbers: list[np.ndarray]  # as `choice.numbers`, each (rows,) float64
    labels: dict[str, Labels]  # keyed as `choice.labels`
    units: dict[str, str] = field(default_factory=dict)  # by column, where the file states them
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    covariates: dict[str, Covariate] = field(default_factory=dict)  # keyed as `choice.covariates`
    heeded: set[str] = field(default_factory=set)  # the flags that meant something in this file
    is_transect: bool = False
    extras: dict[str, np.ndarray] = field(default_factory=dict)
    lines: np.ndarray | None = None  # each row's number in the file, unless that is its place here
    line_word: str | None = "row"  # None where only its coordinates tell a row
    crs: str | None = None  # as WKT
    grid: Grid | None = None  # if the rows are its cells; as sites, all of them in its order
    spare: dict[str, Covariate] = field(default_factory=dict)  # of `choice.spare`, only if asked

    def take(self, rows: np.ndarray) -> "Columns":
        """These rows, by number."""
        return replace(
            self,
            numbers=[column[rows] for column in self.numbers],
            labels={role: column[rows] for role, column in self.labels.items()},
            covariates={name: column[rows] for name, column in self.covariates.items()},
            extras={role: column[rows] for role, column in self.extras.items()},
            lines=rows + 1 if self.lines is None else self.lines[rows],
        )

    def refusal(self, wrong: np.ndarray, name: str, reason: str) -> InputError:
        """An error that names the first of the `wrong` rows, and the column."""
        row, count = int(wrong.argmax()), np.count_nonzero(wrong)
        place = f"at {self.numbers[0][row]:.10g}, {self.numbers[1][row]:.10g}"
        if self.line_word:
            place = f"{self.line_word} {row + 1 if self.lines is None else self.lines[row]:,}"
        others = f" (the first of {count:,})" if count > 1 else ""
        return InputError(f"{place}, column '{name}'{others}: {reason}")

    def unit(self, name: str) -> str | None:
        """The unit stated by the file, or by a name such as "sst (K)" or "x_km"."""
        return self.units.get(name) or unit_in(name)
