"""The models of counts: coverage, predictions, and errors beside Laplace's method."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import fieldfit
from benchmarks.accuracy.exceedance import reliability
from benchmarks.accuracy.scores import interval_score
from benchmarks.accuracy.study import TURNS, Study
from benchmarks.accuracy.surveys import PRIOR, SIZES, Survey, survey
from benchmarks.results import Result
from fieldfit.dataset import Dataset

MEAN_COUNTS = (0, 1, 10, 100, 1_000, np.inf)
HELD = 40
COMPARED = (100, 300)  # sites; the peer is exact, and cubic in them


def counts(study: Study) -> Iterator[Result | str]:
    """Coverage of `poisson` and `binomial`, by n and by the mean count, beside the pilot's."""
    for name in SIZES:
        model, rows = study.model_of(name), []
        for one in _surveys(study, name, study.sets):
            fit, alone = model.beside_pilot(Dataset.of(**one.given))
            if not fit.empty:
                row = {"n": one.n, "mean": one.counts.mean(), "binary": one.sizes.max() == 1}
                row |= {p: _covers(fit.estimates, p, true) for p, true in one.truth.items()}
                for label, found in ("", fit.estimates), ("pilot ", alone):
                    row |= {f"{label}score {p}": _score(found, p, one.truth[p]) for p in PRIOR}
                row |= {f"pilot {p}": _covers(alone, p, one.truth[p]) for p in PRIOR}
                rows.append(row | {"flagged": "unlike_training" in fit.flags})
        table = study.keep(name, pd.DataFrame(rows))
        shown = [*PRIOR, *sorted(table.filter(like="beta_")), *(f"pilot {p}" for p in PRIOR)]
        edges = [0, *(high for _, high in study.bands)]
        yield f"{name}: coverage in percent, with a target of 92 to 98"
        for by in (
            pd.Series("all", table.index),
            pd.cut(table["n"], edges),
            pd.cut(table["mean"], MEAN_COUNTS),
            *[table["binary"]] * (name == "binomial"),
        ):
            groups = table.groupby(by, observed=True)
            means = 100 * groups[[*shown, "flagged"]].mean()
            yield means.round(1).assign(sets=groups.size()).to_string()
        ours, pilot = (table.filter(regex=f"^{k}score").to_numpy().sum() for k in ("", "pilot "))
        yield Result(f"{name}: interval score below the pilot's, %", 100 - 100 * ours / pilot, "")


def rates(study: Study) -> Iterator[Result]:
    """Predictions from counts: bounds at sites held out, and the reliability of `exceed`."""
    for name, size in SIZES.items():
        model, tables = study.model_of(name), []
        for one in _surveys(study, name, study.count(2), HELD):
            held, level = slice(one.n, None), _level(one)
            at = {"at": one.coords[held], f"at_{size}": one.sizes[held], "exceed": level}
            at["at_covariates"] = {k: x[held] for k, x in one.covariates.items()} or None
            try:
                found = pd.DataFrame(model.predict(**one.given, **at).columns)
            except fieldfit.InputError:  # hardly any count is above zero
                continue
            true = {"new": (one.counts / one.sizes)[held], "underlying": one.underlying[held]}
            tables.append(found.assign(**true, set=len(tables), above=one.underlying[held] > level))
        table = pd.concat(tables)
        detail = f"{len(table):,} sites of {len(tables)} sets"
        for kind, prefix in ("new", ""), ("underlying", "underlying_"):
            inside = table[kind].between(table[f"{prefix}lower"], table[f"{prefix}upper"])
            yield Result(f"{name}: {kind} values covered, %", 100 * inside.mean(), detail, 93)
        yield reliability(f"{name}: greatest miss of exceed in a tenth", table)


def laplace(study: Study) -> Iterator[Result]:
    """RMSE of log range and log sd over that of GPBoost's Laplace maximum likelihood."""
    rows = []
    for name in SIZES:
        model = study.model_of(name)
        for one in (survey(name, COMPARED, i) for i in range(study.count(8))):
            fit, alone = model.beside_pilot(Dataset.of(**one.given))
            if fit.empty or not (peer := _laplace(one)):
                continue
            unit = np.linalg.norm(one.coords[:, None] - one.coords, axis=2).max()
            ends = {"range": np.multiply(PRIOR["range"], unit), "sd": PRIOR["sd"]}
            boxed = {p: np.clip(peer[p], *ends[p]) for p in ends}
            methods = {"network": fit.estimates, "pilot": alone, "peer": peer, "boxed": boxed}
            kind = "binary" if one.sizes.max() == 1 else name
            for method, found in methods.items():
                rows += [(kind, p, method, np.log(found[p] / one.truth[p]) ** 2) for p in ends]
    table = study.keep("laplace", pd.DataFrame(rows, columns=["kind", "p", "method", "square"]))
    for (kind, p), part in table.groupby(["kind", "p"]):
        error = part.groupby("method")["square"].mean() ** 0.5
        detail = (
            f"{len(part) // 4} sets: network {error['network']:.3f}, pilot alone "
            f"{error['pilot']:.3f}, GPBoost {error['peer']:.3f}, or {error['boxed']:.3f} when "
            "clipped to the prior, which the ratio takes"
        )
        yield Result(f"{kind}, log {p}", error["network"] / error["boxed"], detail, at_most=1)


def _surveys(study: Study, name: str, count: int, held: int = 0) -> Iterator[Survey]:
    for index in range(count):
        band = study.bands[TURNS[index % len(TURNS)] % len(study.bands)]
        yield survey(name, band, index, held)


def _level(one: Survey) -> float:
    """One that a user might take from the data."""
    return float(one.counts[: one.n].sum() / one.sizes[: one.n].sum())


def _covers(found: dict[str, float], name: str, true: float) -> float:
    return float(found[f"{name}_lower"] <= true <= found[f"{name}_upper"])


def _score(found: dict[str, float], name: str, true: float) -> float:
    return float(interval_score(pd.DataFrame([found | {f"{name}_true": true}]), name).iloc[0])


def _laplace(one: Survey) -> dict[str, float] | None:
    """The same model, with the noise as a random effect of each site. None if the fit fails."""
    from gpboost import GPModel
    from gpboost.basic import GPBoostError

    design, sites = np.column_stack([np.ones(one.n), *one.covariates.values()]), np.arange(one.n)
    shared = {"gp_coords": one.coords, "group_data": sites, "cov_function": "exponential"}
    try:
        if one.model == "poisson":
            model = GPModel(likelihood="poisson", num_parallel_threads=1, **shared)
            model.fit(y=one.counts, X=design, offset=np.log(one.sizes))
        else:
            model = GPModel(
                likelihood="binomial_logit", weights=one.sizes, num_parallel_threads=1, **shared
            )
            model.fit(y=one.counts / one.sizes, X=design)
    except GPBoostError:
        return None
    _, variance, reach = np.asarray(model.get_cov_pars()).ravel()
    return {"range": reach, "sd": np.sqrt(variance)} if variance * reach > 0 else None
