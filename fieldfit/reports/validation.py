"""The result of `fieldfit validate`: a ranking for each kind of fold, and what it means."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldfit.estimators.validation.candidates import Candidate
from fieldfit.estimators.validation.contest import Contest, Ranking, Standing
from fieldfit.observations.records import Observations
from fieldfit.reports.wording import aligned, counted, csv_text, printable, rounded, wrapped

CHOICES = ("model", "transform", "trend", "covariates")
LEAST_COVERAGE = 0.9


@dataclass(frozen=True)
class Validation:
    """The `rankings` of one `contest` on the `observations`."""

    observations: Observations
    contest: Contest
    rankings: list[Ranking]

    @property
    def candidates(self) -> list[Candidate]:
        return [standing.candidate for standing in self.rankings[0].standings]

    @property
    def varied(self) -> list[str]:
        """The CHOICES in which the candidates differ, or else the model."""
        differing = [c for c in CHOICES if len({getattr(one, c) for one in self.candidates}) > 1]
        return differing or ["model"]

    def name(self, candidate: Candidate) -> str:
        """By what sets it apart, such as "gp, log, with dist"."""
        words = {
            "model": candidate.model,
            "transform": candidate.transform.replace("none", "no transform"),
            "trend": f"{candidate.trend.replace('none', 'no')} trend",
            "covariates": f"with {' + '.join(candidate.covariates) or 'no covariates'}",
        }
        return ", ".join(words[choice] for choice in self.varied)

    def title(self, ranking: Ranking) -> str:
        """Such as "Blocks of 500 m, in 5 folds"."""
        data, folds = self.observations, ranking.folds
        if folds.side is None:
            return f"Random sites, in {folds.total:,} folds"
        unit = "km" if data.geographic else data.coord_unit
        side = f"{rounded(folds.side)} {unit}" if unit else f"side {rounded(folds.side)}"
        return f"Spatial blocks of {side}, in {folds.total:,} folds"

    def rows(self) -> list[dict[str, Any]]:
        """One for each kind of fold and candidate, the best first."""
        return [_row(one, place) for one in self.rankings for place in range(len(one.standings))]


def as_json(validation: Validation) -> str:
    """A list of rows, one to a line."""
    return "[\n" + ",\n".join(json.dumps(row) for row in validation.rows()) + "\n]\n"


def as_csv(validation: Validation) -> str:
    """A header and the rows, with covariates joined by semicolons."""
    rows = validation.rows()
    return csv_text([rows[0], *(row.values() for row in rows)])


def as_table(validation: Validation) -> str:
    """A table and a verdict for each kind of fold, and then what the words mean."""
    lines, rounds = [printable(_heading(validation))], validation.contest.rounds
    for ranking in validation.rankings:
        title = f"{validation.title(ranking)}: {counted(ranking.n, 'value')} held out"
        title += f", {rounds} times each" * (rounds > 1)
        lines += ["", printable(title), *aligned(_table(validation, ranking))]
        lines += wrapped(*_verdict(validation, ranking))
    return "\n".join([*lines, "", *wrapped(*_legend(validation), *caveats(validation)), ""])


def verdicts(validation: Validation) -> list[str]:
    """What `as_table` concludes, for the formats that have no room for it."""
    found = [(one, _verdict(validation, one)) for one in validation.rankings]
    return [printable(f"{validation.title(one)}: {' '.join(said)}") for one, said in found if said]


def caveats(validation: Validation) -> list[str]:
    """What was not scored, or not as it stands."""
    contest, data, notes = validation.contest, validation.observations, []
    if (used := np.count_nonzero(~np.isnan(contest.data.values))) < len(data.values):
        notes.append(f"A random {used:,} observations were used, so all would predict better.")
    if contest.run < contest.folds:
        notes.append(
            f"With so many values, {contest.run} of the {contest.folds} folds stood for all."
        )
    if np.isfinite(contest.floor):
        higher = np.count_nonzero(contest.data.values[contest.data.hidden] > contest.floor)
        notes.append(
            f"Because of detection limits, values and predictions under {contest.floor:g} all "
            f"count as {contest.floor:g}."
            + f" Higher limits ({higher:,}) are not scored."
            * bool(higher)
        )
    if data.link:
        notes.append("Bounds are whole counts, so those of small counts cover more than 95%.")
    for ranking in validation.rankings:
        if ranking.lost:
            notes.append(
                f"{validation.title(ranking)}: {counted(ranking.lost, 'value')} went unscored by "
                "all candidates, where the other sites lacked their category or replicate."
            )
    return [printable(note) for note in notes]


def _row(ranking: Ranking, place: int) -> dict[str, Any]:
    candidate, scores, gap, margin = standing = ranking.standings[place]
    return {
        "scheme": ranking.scheme,
        "rank": place + 1,
        **{choice: getattr(candidate, choice) for choice in CHOICES},
        "covariates": list(candidate.covariates),
        "n": ranking.n,
        "rmse": float(np.sqrt(np.mean((scores.mean - ranking.values) ** 2))),
        "crps": float(scores.crps.mean()),
        "coverage": float(scores.cover.mean()),
        "gap": gap,
        "gap_lower": gap - margin if np.isfinite(margin) else None,
        "gap_upper": gap + margin if np.isfinite(margin) else None,
        "beyond_noise": _is_worse(standing),
    }


def _is_worse(standing: Standing) -> bool:
    return standing.gap > standing.margin


def _heading(validation: Validation) -> str:
    data, first = validation.observations, validation.candidates[0]
    parts = [counted(len(data.values), "observation")]
    if data.replicate is not None:
        parts.append(counted(len(data.replicate.names), "replicate"))
    shared = {choice: _cell(first, choice) for choice in CHOICES if choice not in validation.varied}
    parts += [f"{choice} {cell}" for choice, cell in shared.items() if cell != "none"]
    return f"{data.shown[0]}: {', '.join(parts)}"


def _cell(candidate: Candidate, choice: str) -> str:
    chosen = getattr(candidate, choice)
    return chosen if isinstance(chosen, str) else " + ".join(chosen) or "none"


def _table(validation: Validation, ranking: Ranking) -> list[list[str]]:
    several = len(ranking.standings) > 1
    table = [[*validation.varied, "RMSE", "CRPS", "95% coverage"]]
    table[0] += ["CRPS gap", "beyond noise"] * several
    for place, standing in enumerate(ranking.standings):
        row = _row(ranking, place)
        cells = [_cell(standing.candidate, choice) for choice in validation.varied]
        cells += [rounded(row["rmse"], 4), rounded(row["crps"], 4), f"{row['coverage']:.1%}"]
        gap = f"{rounded(standing.gap, 2)} ± {rounded(standing.margin, 2)}"
        compared = [gap, "yes" if row["beyond_noise"] else "no"] if place else ["best", ""]
        table.append(cells + compared * several)
    return table


def _verdict(validation: Validation, ranking: Ranking) -> list[str]:
    best, *others = ranking.standings
    name, said = validation.name(best.candidate), []
    close = [f"'{validation.name(one.candidate)}'" for one in others if not _is_worse(one)]
    if others and not close:
        said.append(f"'{name}' predicts best, and its lead is beyond noise.")
    elif others:
        rivals = " and ".join(close) if len(close) < 3 else f"{len(close)} others"
        rest = " The rest are worse beyond noise." * (len(close) < len(others))
        said.append(f"'{name}' scores best, but its lead over {rivals} is within noise.{rest}")
    by_chance = 0.95 - 2 * np.sqrt(0.95 * 0.05 / ranking.n)
    if (coverage := best.scores.cover.mean()) < min(LEAST_COVERAGE, by_chance):
        said.append(f"The 95% bounds of '{name}' are too narrow: they hold {coverage:.0%}.")
    return said


def _legend(validation: Validation) -> list[str]:
    name, unit = validation.observations.shown
    spread = rounded(float(validation.rankings[0].values.std()))
    notes = [
        f"RMSE and CRPS are in {unit or f'the unit of {name}'}, and lower is better; the values' "
        f"own sd is {spread}. CRPS judges the whole prediction, bounds included.",
        "Random sites show how well you predict among the sites, and blocks how well in gaps.",
    ]
    advice = "Take the simplest candidate that no table shows to be worse beyond noise."
    return notes + [advice] * (len(validation.candidates) > 1)
