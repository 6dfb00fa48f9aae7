import io
import json
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy.stats import genextreme

import fieldfit
from fieldfit.estimators.fit import Fit
from fieldfit.estimators.fitter import NoDrawsError
from fieldfit.estimators.returns import analysis
from fieldfit.simulators.brown_resnick import extremal_coefficient, simulate_brown_resnick

LAW, TRUTH = genextreme(-0.1, 30, 10), {"range": 30, "smoothness": 1}
READ = "--replicate", "year", "--model", "brown-resnick"
PAIR = "--station", "007", "--station", "town 3"


@pytest.fixture(autouse=True)
def _few_draws(monkeypatch):
    monkeypatch.setattr(analysis, "DRAWS", 40)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(3)
    coords = 100 * rng.random((21, 2))
    rain = LAW.ppf(np.exp(-1 / simulate_brown_resnick(coords, 30, rng, **TRUTH)))
    sites = pd.DataFrame(coords, columns=["x", "y"])
    sites = sites.assign(station=[f"{i:03}" for i in range(21)])
    sites = sites.assign(name=[f"Town {i}" for i in range(21)])
    return sites.merge(pd.DataFrame({"year": range(1990, 2020)}), "cross").assign(
        rain=rain.T.ravel()
    )


@pytest.fixture
def run(command, table, tmp_path):
    def run(*flags, data=table, read=READ):
        data.to_csv(tmp_path / "rain.csv", index=False)
        return command("returns", tmp_path / "rain.csv", *read, *flags)

    return run


def parsed(outcome):
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


@pytest.mark.parametrize("name", ["stations.gpkg", "stations.parquet"])
def test_stations_are_points_for_a_gis(name, run, tmp_path):
    found = parsed(run("--row", 1, "--crs", 2056, "--format", "json", "--out", tmp_path / name))
    layer = (geopandas.read_file if "gpkg" in name else geopandas.read_parquet)(tmp_path / name)
    stations = pd.DataFrame(found["stations"])
    assert list(layer) == [*stations, "geometry"] and layer.crs.to_epsg() == 2056
    assert list(layer["station"]) == list(stations["station"])
    np.testing.assert_array_equal(layer.get_coordinates(), stations[["x", "y"]])
    np.testing.assert_array_equal(layer["level_100"], stations["level_100"])


def test_a_pairs_intervals_hold_the_truth_and_every_output_agrees(run, table, tmp_path):
    out, chances, plot = (tmp_path / name for name in ("all.json", "chances.csv", "levels.png"))
    shown = run(
        *PAIR, "--period", 50, "--level", 60, "--out", out, "--chances", chances, "--plot", plot
    )
    found = json.loads(out.read_text())
    stations = pd.DataFrame(found["stations"]).set_index("station")
    assert list(stations["name"][stations["chosen"]]) == ["Town 3", "Town 7"]
    for name, truth in ("level_50", LAW.isf(0.02)), ("chance_60", LAW.sf(60)), ("scale", 10):
        assert (
            (stations[f"{name}_lower"] < truth) & (truth < stations[f"{name}_upper"])
        ).mean() > 0.7

    first, second = table.groupby("station")[["x", "y"]].first().loc[["003", "007"]].to_numpy()
    theta = extremal_coefficient(np.linalg.norm(first - second), **TRUTH)
    for row, p in zip(found["chances"], (0.02, LAW.sf(60)), strict=True):
        some = 1 - (1 - p) ** theta
        assert row["any_lower"] < some < row["any_upper"]
        assert row["all_lower"] < 2 * p - some < row["all_upper"]
    limits = [f"{e}_{kind}" for e in ("any", "all") for kind in ("independent", "dependent")]
    assert [found["chances"][0][k] for k in limits] == pytest.approx([0.0396, 0.02, 0.0004, 0.02])
    assert list(pd.read_csv(chances)["all"]) == pytest.approx([r["all"] for r in found["chances"]])
    assert "for '003', '007'" in shown.out and f"{stations['level_50']['007']:.3g}" in shown.out
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_units_and_row_order_do_not_matter_but_the_seed_does(run, table):
    flags = "--period", 20, "--format", "json", *PAIR, "--station", "001", "--station", "002"
    other = table.sample(frac=1, random_state=0)
    other = other.assign(rain=other["rain"] / 4 + 100, x=other["x"] * 1000, y=other["y"] * 1000)
    first, second = (
        parsed(run(*flags, "--level", 60)),
        parsed(run(*flags, "--level", 115, data=other)),
    )
    levels = [{row["station"]: row["level_20"] for row in f["stations"]} for f in (first, second)]
    assert {name: (level - 100) * 4 for name, level in levels[1].items()} == pytest.approx(
        levels[0]
    )
    for ours, theirs in zip(first["chances"], second["chances"], strict=True):
        assert list(ours.values())[2:] == pytest.approx(list(theirs.values())[2:], rel=1e-3)
    assert parsed(run(*flags, "--seed", 1))["chances"][0] != first["chances"][0]


def test_poor_records_are_flagged_and_too_few_stations_still_get_levels(run, table):
    few = table[:120].drop(range(3, 30))
    few.loc[30:59, "rain"] = 5.0
    found = parsed(run("--format", "json", data=few))
    assert [(row["flags"], row["level_100"] is None) for row in found["stations"]] == [
        (["too_few_years"], True), (["too_few_values"], True), ([], False), ([], False),
    ]  # fmt: skip
    assert found["flags"] == ["too_few_sites", "stations_left_out"]
    assert found["chances"][0]["any"] is None
    assert found["chances"][0]["any_independent"] == pytest.approx(0.19)
    assert "fewer than 5 years" in run("--station", "000", data=few).err
    alone = parsed(run("--format", "json", "--row", 3, "--level", 50, data=few))
    assert alone["chances"][-1]["all"] == pytest.approx(alone["stations"][2]["chance_50"], rel=0.02)


def test_a_wide_table_on_the_globe_keeps_its_rows_and_any_column_of_names(run, table):
    wide = table[:90].pivot(index=["x", "y", "name"], columns="year", values="rain").reset_index()
    wide = wide.rename(columns={"x": "lon", "y": "lat", "name": "river"})[::-1]
    wide = wide.assign(lon=wide["lon"] / 100 + 200, lat=wide["lat"] / 100)
    for flags, names in ((), [1, 2, 3]), (("--id", "river"), list(wide["river"])):
        found = pd.read_csv(
            io.StringIO(run(*flags, "--format", "csv", data=wide, read=READ[2:]).out)
        )
        assert list(found["station"]) == names
        assert list(found["lat"]) == pytest.approx(list(wide["lat"]))


def test_an_older_estimator_draws_from_its_quantiles_and_says_so(run, monkeypatch):
    def refuse(*_):
        raise NoDrawsError

    monkeypatch.setattr(Fit, "sample", refuse)
    outcome = run(*PAIR, "--period", 10, "--format", "json")
    (row,) = parsed(outcome)["chances"]
    assert "Flag separate_draws" in outcome.err and row["all_upper"] > 1.2 * row["all_lower"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--model", "gp"), "not for raw block maxima; return levels need one that is, such as"),
        (("--station", "Twon 12"), "no station 'Twon 12' with data; the nearest is 'Town 12'"),
        (("--row", 22), "rows run from 1 to 21"),
        (("--row", 8, "--station", "007"), "'007' is chosen twice"),
        (("--id", "river"), "no column 'river'"),
        (("--period", 1), "a period is above 1"),
        (("--level", "nan"), "a level must be a finite number"),
        (("--seed", -1), "seed must be"),
        (("--out", "levels.txt"), "--out needs a file ending in .csv or .json"),
        (("--out", "a.csv", "--chances", "a.csv"), "which --out names too"),
        (("--covariate", "x"), "takes no covariates"),
    ],
)
def test_bad_input_gets_one_line(run, flags, message):
    outcome = run(*flags)
    assert outcome.status == 2 and message in outcome.err and outcome.err.count("\n") == 1


def test_unnamed_years_and_the_datas_own_file_are_refused(run, tmp_path):
    assert "--replicate" in run(read=READ[2:]).err
    assert "holds the data" in run("--out", tmp_path / "rain.csv", "--overwrite").err


def test_python_gives_what_the_command_gives(run, table):
    coords = table.groupby("station")[["x", "y"]].first()
    values = table.pivot(index="year", columns="station", values="rain")
    model = fieldfit.load("brown-resnick")
    (expected,) = parsed(run(*PAIR, "--period", 10, "--format", "json"))["chances"]
    for chosen in {"stations": [7, 3]}, {"stations": ["003", "007"], "names": coords.index}:
        found = model.returns(coords, values, periods=10, **chosen)
        assert found.chances["all"][0] == pytest.approx(expected["all"], rel=1e-3)
    with pytest.raises(fieldfit.InputError, match="one for each of 21 stations"):
        model.returns(coords, values, names=["a"])


def test_neither_torch_nor_ray_is_loaded():
    code = (
        "import sys, fieldfit.cli; assert 'numpy' not in sys.modules;"
        "import fieldfit.reports.returns;"
        "assert not {'torch', 'ray', 'mlflow', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
