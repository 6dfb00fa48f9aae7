"""How often `validate` says that a gap is beyond noise, when it is and when it is not."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import fieldfit
from benchmarks.accuracy.fields import factor, log_uniform, plane_pairs
from benchmarks.accuracy.layouts import draw_sites
from benchmarks.accuracy.study import Study
from benchmarks.results import Result
from fieldfit.dataset import Dataset
from fieldfit.estimators.validation.candidates import candidates_of
from fieldfit.estimators.validation.contest import SCHEMES, Contest
from fieldfit.estimators.validation.scores import margin

# Two sets of covariates, and the least and the most that they may be told apart.
PAIRS = {
    "two useless covariates": ("idle", "other", None, 0.1),
    "a useless covariate, and none": ("idle", "", None, 0.1),
    "two equally useful covariates": ("proxy", "twin", None, 0.1),
    "a real covariate, and none": ("real", "", 0.8, None),
}


def verdicts(study: Study) -> Iterator[Result]:
    """The share of fields, of 100 to 600 sites, in which two candidates are told apart."""
    table = pd.DataFrame(row for seed in range(study.count(one_in=8)) for row in _told(seed))
    for (label, scheme), part in table.groupby(["pair", "scheme"], sort=False):
        detail = f"{len(part)} fields; the first wins beyond noise in {part['first'].mean():.2f}"
        yield Result(f"{label}, {scheme}", part["told"].mean(), detail, *PAIRS[label][2:])


def _told(seed: int) -> Iterator[dict[str, object]]:
    """The real covariate is half smooth and half rough, and its effect has half the field's sd."""
    rng = np.random.default_rng([16, seed])
    n = round(log_uniform((100, 600), rng))
    coords = draw_sites(n, rng)[1]
    root = factor(plane_pairs(coords, log_uniform((0.05, 0.4), rng), 1, 0), n, 1)
    field, *smooth = (root @ rng.normal(size=(n, 6))).T
    real, idle, other, *errors = (np.array(smooth) + rng.normal(size=(5, n))) / np.sqrt(2)
    known = {"real": real, "idle": idle, "other": other}
    known |= {"proxy": real + errors[0], "twin": real + errors[1]}
    values = field + 0.5 * real + log_uniform((0.1, 0.5), rng) * rng.normal(size=n)
    contest = Contest.of(Dataset.of(coords, values, covariates=known), 5, seed)
    sets = [(), *((name,) for name in known)]
    candidates = candidates_of({"gp": fieldfit.load("gp")}, ["none"], ["none"], sets)
    for scheme in SCHEMES:
        ranking = contest.rank(candidates, scheme)
        crps = {"".join(one.candidate.covariates): one.scores.crps for one in ranking.standings}
        for label, (first, second, *_) in PAIRS.items():
            gaps = crps[second] - crps[first]
            told = abs(gaps.mean()) > margin(crps[first], crps[second], ranking.groups, 1)
            yield {"pair": label, "scheme": scheme, "told": told, "first": told and gaps.mean() > 0}
