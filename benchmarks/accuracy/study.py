"""One run's estimator and settings, and the fits that its rows share."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import fieldfit
from benchmarks.accuracy.dirt import Case, mixture, observe
from benchmarks.accuracy.fields import Prior, Scene, scene

BANDS = ((30, 99), (100, 299), (300, 999), (1_000, 2_999), (3_000, 4_000))
TURNS = (0, 1, 2, 3, 4, 0, 1, 2, 0, 1, 3, 0, 2, 1, 4, 0, 2, 3, 1, 0)  # small sets are cheap
MODERATE = Prior(range=(0.03, 0.3), smoothness=(0.5, 2), anisotropy=(1.5, 4), noise_sd=(0.1, 1))


@dataclass
class Study:
    """Fewer `sets` are the first of more, so they come from the same cache."""

    name: str
    sets: int
    prior: Prior
    bands: tuple[tuple[int, int], ...] = BANDS
    save: Path | None = None

    @cached_property
    def model(self) -> Any:
        return fieldfit.load(self.name)

    def model_of(self, family: str) -> Any:
        """The model that was named, if it is of that family, and otherwise the shipped one."""
        return self.model if self.model.recipe.model.family == family else fieldfit.load(family)

    def scenes(self, one_in: int = 1) -> list[Scene]:
        turns = [TURNS[i % len(TURNS)] % len(self.bands) for i in range(self.count(one_in))]
        return [scene(self.prior, self.bands[turn], i) for i, turn in enumerate(turns)]

    def count(self, one_in: int) -> int:
        return max(1, self.sets // one_in)

    @cached_property
    def mixed_cases(self) -> list[Case]:
        return [observe(one, mixture(one)) for one in self.scenes()]

    @cached_property
    def mixed(self) -> pd.DataFrame:
        """The model's fits to fields with several departures at once."""
        departures = [", ".join(mixture(case.scene)) for case in self.mixed_cases]
        return self.keep("mixed", fit(self.model, self.mixed_cases).assign(departures=departures))

    @cached_property
    def matern(self) -> pd.DataFrame:
        """The fits of `matern` to the same fields with no dirt."""
        return self.keep("matern", fit(fieldfit.load("matern"), map(observe, self.scenes())))

    def keep(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        if self.save:
            self.save.mkdir(parents=True, exist_ok=True)
            table.to_csv(self.save / f"{name.replace(' ', '-')}.csv", index_label="set")
        return table

    def by_band(self, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
        parts = {f"n {a:,}-{b:,}": table[table["n"].between(a, b)] for a, b in self.bands}
        return {label: part for label, part in parts.items() if len(part)}


def fit(model: Any, cases: Iterable[Case]) -> pd.DataFrame:
    """A row for each case: the fit, the truth and the kind of scene."""
    return pd.DataFrame(
        model.estimate(case.scene.coords, case.values, case.scene.geographic, **case.mean).to_dict()
        | {f"{name}_true": value for name, value in case.truth.items()}
        | {name: getattr(case.scene, name) for name in ("layout", "geographic", "diameter")}
        for case in cases
    )
