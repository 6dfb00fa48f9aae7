"""Choose the next trial from those so far. Nothing else is remembered, so a sweep can resume."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fieldfit.errors import InputError
from fieldfit.recipes import Recipe, vary
from fieldfit.recipes.schema import Distribution
from fieldfit.tune_spaces.space import TUNABLE, Axis, Settings, Space

if TYPE_CHECKING:
    import optuna

RANDOM_TRIALS = 6  # before Optuna's model of the risk takes over
GUIDED_DRAWS, RANDOM_DRAWS = 4, 300


@dataclass(frozen=True)
class Tried:
    """A trial's risk after each epoch. One that has not `finished` was stopped, or failed."""

    settings: Settings
    risks: Sequence[float]
    finished: bool


class Search:
    """A grid in order, or Optuna's tree-structured Parzen estimator. No recipe comes twice."""

    def __init__(self, space: Space, recipe: Recipe) -> None:
        self._space, self._recipe = space, recipe
        self._grid = space.grid(recipe) if space.search == "grid" else None

    def next(self, ended: Sequence[Tried], running: Sequence[Settings]) -> Settings | None:
        """None when the search is over."""
        taken = [*(trial.settings for trial in ended), *running]
        if self._grid is not None:
            return self._grid[len(taken)] if len(taken) < len(self._grid) else None
        return self._draw(ended, taken) if len(taken) < self._space.size(self._recipe) else None

    def _draw(self, ended: Sequence[Tried], taken: list[Settings]) -> Settings | None:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        seed = int(np.random.default_rng([len(taken), self._recipe.seed]).integers(2**31))
        sampler = optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=seed)
        study = optuna.create_study(sampler=sampler)
        study.add_trials(map(self._as_optuna, ended))
        known = {vary(self._recipe, settings).model_dump_json() for settings in taken}
        for draw in range(GUIDED_DRAWS + RANDOM_DRAWS):
            if draw == GUIDED_DRAWS:
                study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
            with suppress(InputError):  # values that are each allowed may not be so together
                settings = self._ask(study.ask())
                if vary(self._recipe, settings).model_dump_json() not in known:
                    return settings
        return None

    def _ask(self, trial: "optuna.Trial") -> Settings:
        from optuna.distributions import CategoricalDistribution

        number = trial.suggest_categorical("branch", range(len(self._space.vary)))
        settings: Settings = {}
        for key, choice in self._choices(number).items():
            name = f"{number}/{key}"
            if isinstance(choice, CategoricalDistribution):
                settings[key] = trial.suggest_categorical(name, choice.choices)  # type: ignore[assignment]
            else:
                suggest: Any = trial.suggest_int if TUNABLE[key] is int else trial.suggest_float
                settings[key] = suggest(name, choice.low, choice.high, log=choice.log)
        return settings

    def _as_optuna(self, tried: Tried) -> "optuna.trial.FrozenTrial":
        """A trial that did not finish counts as pruned, which Optuna learns to avoid."""
        from optuna.distributions import CategoricalDistribution
        from optuna.trial import TrialState, create_trial

        branches = range(len(self._space.vary))
        number = next(number for number in branches if self._holds(number, tried.settings))
        named = {f"{number}/{key}": choice for key, choice in self._choices(number).items()}
        values = {f"{number}/{key}": value for key, value in tried.settings.items()}
        return create_trial(
            state=TrialState.COMPLETE if tried.finished else TrialState.PRUNED,
            value=tried.risks[-1] if tried.finished else None,
            intermediate_values=dict(enumerate(tried.risks)),
            params={"branch": number, **values},
            distributions={"branch": CategoricalDistribution(branches), **named},
        )

    def _holds(self, branch: int, settings: Settings) -> bool:
        choices = self._choices(branch)
        return choices.keys() == settings.keys() and all(
            settings[key] in choice.choices
            if hasattr(choice, "choices")
            else choice.low <= settings[key] <= choice.high
            for key, choice in choices.items()
        )

    def _choices(self, branch: int) -> dict[str, Any]:
        return {key: _for_optuna(key, axis) for key, axis in self._space.vary[branch].items()}


def _for_optuna(key: str, axis: Axis) -> Any:
    from optuna import distributions

    if not isinstance(axis, Distribution):
        return distributions.CategoricalDistribution(axis)
    (low, high), log = axis.bounds, axis.uniform is None
    if TUNABLE[key] is int:
        return distributions.IntDistribution(int(low), int(high), log)
    return distributions.FloatDistribution(low, high, log)
