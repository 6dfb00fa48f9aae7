"""One fit from Python, as a table for a notebook and as a figure."""

from html import escape
from typing import Any

import numpy as np

from fieldfit.estimators.families import family_of
from fieldfit.estimators.fit import Fit, Subject
from fieldfit.observations.records import Observations
from fieldfit.observations.traits import Traits
from fieldfit.reports.estimate_text import flag_sentences, one_fit
from fieldfit.reports.estimates import Estimates, Model
from fieldfit.reports.wording import counted


class View:
    """What `fieldfit estimate` would print and draw."""

    def __init__(self, fit: Fit, subject: Subject) -> None:
        self._subject, data, family = subject, subject.data, family_of(subject.recipe)
        about: dict[str, Any] = {"transform": data.transform, "link": Traits.of(family).link}
        about["per"] = next((role for role in data.extras if role != "below"), None)
        labels = Observations(
            np.empty((0, 2)), np.empty(0), data.geographic, **about, **subject.names
        )
        model = Model(family, family.targets.parameters, subject.recipe.name)
        self._estimates = Estimates(labels, model, [fit.to_dict()])

    def html(self) -> str:
        """Each estimate with its interval and unit, and what any flags mean."""
        estimates = self._estimates
        (row,), (titles, *lines) = estimates.rows, one_fit(estimates)
        name, model = estimates.observations.modelled[0], estimates.estimator.source
        caption = escape(f"{name}: {counted(row['n'], 'observation')}, model {model}")
        head = _cells("th", titles)
        body = "".join(f"<tr>{_cells('th', x[:1])}{_cells('td', x[1:])}</tr>\n" for x in lines)
        return (
            f"<table>\n<caption>{caption}</caption>\n<thead><tr>{head}</tr></thead>\n"
            f"<tbody>\n{body}</tbody>\n</table>\n{_cells('p', flag_sentences(estimates))}"
        )

    def plot(self, figure: Any) -> Any:
        """On a new figure of pyplot's, unless one is given."""
        from fieldfit.reports.estimate_plots import ONE_FIT, draw_fit

        if figure is None:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=ONE_FIT, layout="constrained")
        draw_fit(
            figure, self._estimates, self._estimates.rows[0], "", self._subject.data, self._aside()
        )
        return figure

    def _aside(self) -> np.ndarray:
        """The outliers' places are among the caller's sites, of which some may be gone."""
        data, places = self._subject.data, self._subject.outliers
        aside = np.zeros(data.values.shape, bool)
        if places is not None:
            replicates, sites = places if isinstance(places, tuple) else (0, places)
            aside[replicates, sites if data.index is None else data.index.searchsorted(sites)] = (
                True
            )
        return aside


def _cells(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
