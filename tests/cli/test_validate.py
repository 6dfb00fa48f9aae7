import io
import json

import numpy as np
import pandas as pd
import pytest

from fieldfit.simulators.gaussian import simulate_gaussian


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Lognormal values that follow `real` and not `idle`."""
    rng, path = np.random.default_rng(8), tmp_path_factory.mktemp("validate") / "survey.csv"
    coords, (real, idle) = rng.random((420, 2)), rng.normal(size=(2, 420))
    (field,) = simulate_gaussian(coords, 1, rng, range=0.08, smoothness=1, sd=0.7, noise_sd=0.1)
    table = pd.DataFrame(coords, columns=["x", "y"]).assign(real=real, idle=idle)
    table.assign(value=np.exp(field + 0.5 * real)).to_csv(path, index=False)
    return path


def test_a_real_covariate_is_told_from_an_idle_one(command, survey, tmp_path):
    out, plot = tmp_path / "scores.json", tmp_path / "scores.png"
    flags = "--covariate", "real", "--covariate", "idle", "--transform", "log"
    found = command("validate", survey, *flags, "--out", out, "--plot", plot)
    assert found.status == 0 and plot.read_bytes().startswith(b"\x89PNG")
    assert " ".join(found.out.split()).count("within noise. The rest are worse beyond noise") == 2
    rows = json.loads(out.read_text())
    assert [(row["scheme"], row["rank"], row["n"]) for row in rows] == [
        (scheme, rank, 420) for scheme in ("random", "blocks") for rank in (1, 2, 3, 4)
    ]
    assert all(row["beyond_noise"] == ("real" not in row["covariates"]) for row in rows)
    assert all(0.9 < row["coverage"] < 0.99 for row in rows)
    assert rows[4]["crps"] > 1.2 * rows[0]["crps"]


def test_transforms_compare_in_the_files_unit_and_the_seed_fixes_the_folds(command, survey):
    flags = (
        "--covariate-set",
        "real",
        "--transform",
        "none",
        "--transform",
        "log",
        "--format",
        "csv",
    )
    first, again, other = (
        command("validate", survey, *flags, "--scheme", "random", "--folds", 5, "--seed", seed)
        for seed in (1, 1, 2)
    )
    assert first.out == again.out != other.out
    table = pd.read_csv(io.StringIO(first.out))
    assert list(table["transform"]) == ["log", "none"] and list(table.beyond_noise) == [False, True]
    assert "'log' predicts best, and its lead is beyond noise" in first.err


def test_counts_and_limits_are_scored(command, survey, tmp_path):
    table, quick = (
        pd.read_csv(survey)[:60],
        ("--scheme", "random", "--folds", 3, "--format", "json"),
    )
    counts = table.assign(time=20, value=np.random.default_rng(0).poisson(20 * table.value))
    counts.to_csv(path := tmp_path / "counts.csv")
    found = command(
        "validate", path, "--model", "poisson", "--model", "gp", "--exposure", "time", *quick
    )
    first, second = json.loads(found.out)
    assert first["rmse"] == pytest.approx(second["rmse"], rel=0.2)
    assert first["rmse"] == pytest.approx(table.value.std(), rel=0.3)
    table.assign(value=table.value.where(table.value > 0.5, "<0.5")).to_csv(path)
    found = command("validate", path, "--model", "robust", "--transform", "log", *quick)
    assert json.loads(found.out)[0]["n"] == 60 and "under 0.5 all count as 0.5" in found.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--model schlather", "makes no predictions"),
        ("--folds 1", "at least 2"),
        ("--folds 500", "need as many distinct sites"),
        ("--block-size 5 --scheme blocks", "nearly all the sites"),
        ("--transform cube", "transform must be one of"),
        ("--trend cubic", "trend must be one of"),
        ("--value real --transform log", "cannot take the transform log"),
        ("--covariate-set real,absent", "no column 'absent'"),
        ("--out scores.tif", "ending in .csv or .json"),
    ],
)
def test_a_refusal_is_one_line_that_names_its_cause(command, survey, flags, cause):
    found = command("validate", survey, *flags.split())
    assert found.status == 2 and cause in found.err and found.err.count("\n") == 1
