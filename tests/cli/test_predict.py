"""`fieldfit predict`: its files, and its scores on public data."""

import json
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy.stats import norm

import fieldfit
from fieldfit.estimators.families.gaussian import Gaussian
from fieldfit.estimators.prediction.distribution import COLUMNS, Findings
from fieldfit.estimators.prediction.predictors import PREDICTORS

FIXTURE = Path(__file__).parents[1] / "fixtures" / "predictions-v1.parquet"


def surface(x, y):
    return np.sin(x / 2) + y / 3


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 10, 200), rng.uniform(0, 4, 200)
    return pd.DataFrame({"x_km": x, "y_km": y, "depth": surface(x, y) + rng.normal(0, 0.02, 200)})


@pytest.fixture
def predict(command, tiny_model, tmp_path, monkeypatch):
    """Run on a table, with `sites` as the text of the file for --at."""
    monkeypatch.chdir(tmp_path)

    def run(table, *flags, sites=None, out="out.csv"):
        table.to_csv("data.csv", index=False)
        if sites is not None:
            Path("sites.csv").write_text(sites)
            flags = ("--at", "sites.csv", *flags)
        return command("predict", "data.csv", "--model", tiny_model, "--out", out, *flags)

    return run


def assert_on_surface(table, expected):
    # The noise is 0.02, and a row out of place would be wrong by about 1.
    np.testing.assert_allclose(table["mean"], expected, atol=0.2)


def test_every_row_of_the_sites_keeps_its_place(predict, data, tiny_model):
    done = predict(data, sites="name;Y;X;depth\na;1,5;9;\n;;;\nb;NA;2;7\nc;3;0,5;x\na;1,5;9;\n")
    table = pd.read_csv("out.csv")
    assert list(table) == ["X", "Y", "mean", "sd", "median", "lower", "upper"]
    at = [[9, 1.5], [np.nan, np.nan], [2, np.nan], [0.5, 3], [9, 1.5]]
    expected = fieldfit.load(tiny_model).predict(data.iloc[:, :2], data["depth"], at)
    np.testing.assert_allclose(table, np.column_stack([at, *expected.columns.values()]), 1e-12)
    assert_on_surface(table, surface(*np.transpose(at)))
    assert "Left blank 2" in done.err


def test_parquet_keeps_its_stored_format(predict, data):
    predict(data, sites="x_km,y_km\n1,2\n,\n", out="out.parquet")
    written, stored = pq.read_table("out.parquet"), pq.read_table(FIXTURE)
    assert written.select(range(stored.num_columns)).schema.equals(stored.schema)
    assert written["mean"].null_count == 1
    ours, theirs = (json.loads(t.schema.metadata[b"fieldfit"]) for t in (written, stored))
    assert (ours.keys(), ours["format_version"]) == (theirs.keys(), theirs["format_version"])


def test_a_grid_covers_the_data_across_the_date_line(predict, data):
    globe = data.assign(x_km=(data["x_km"] + 355) % 360 - 180).set_axis(["lon", "lat", "v"], axis=1)
    predict(globe, "--grid", 0.5)
    table = pd.read_csv("out.csv")
    assert list(table["lon"][:21]) == [*np.arange(175, 180, 0.5), *np.arange(-180, -174.9, 0.5)]
    assert list(table["lat"][::21]) == list(np.arange(0, 4.1, 0.5))
    assert_on_surface(table, surface((table["lon"] - 175) % 360, table["lat"]))


@pytest.mark.parametrize("axes", [("y", "x"), ("x", "y")])
def test_a_netcdf_grid_gives_every_pixel_in_its_order(axes, predict, data):
    coords = {"x": [1.0, 5.0, 9.0], "y": [3.0, 1.0]}
    with netCDF4.Dataset("grid.nc", "w") as file:
        for name, axis in coords.items():
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", (name,))[:] = axis
        file.createVariable("depth", "f4", axes)  # all fill
    predict(data, "--at", "grid.nc")
    table = pd.read_csv("out.csv")
    expected = [[a, b] for a in coords[axes[0]] for b in coords[axes[1]]]
    assert table[list(axes)].to_numpy().tolist() == expected
    assert_on_surface(table, surface(table["x"], table["y"]))


def test_sites_name_their_replicates(predict, data):
    signs = {"lost": np.nan, "=up": 1, "down": -1}
    years = pd.concat(data.assign(year=k, depth=sign * data["depth"]) for k, sign in signs.items())
    sites = "x,y,year\n3,3,down\n3,3,lost\n3,3,=up\n3,3,\n"
    predict(years, "--replicate", "year", sites=sites)
    table = pd.read_csv("out.csv")
    assert list(table["year"][:3]) == ["down", "lost", "'=up"]
    assert_on_surface(table, surface(3, 3) * np.array([-1, np.nan, 1, np.nan]))
    predict(years, "--replicate", "year", "--grid", 2, out="grid.parquet")
    grid = pd.read_parquet("grid.parquet")
    assert len(grid) == 3 * 6 * 3
    assert_on_surface(grid, grid["year"].map(signs) * surface(grid["x_km"], grid["y_km"]))
    done = predict(years, "--replicate", "year", "--overwrite", sites="x,y,year\n1,1,1999\n")
    assert "replicate '1999'" in done.err


@pytest.mark.parametrize(
    ("flags", "sites", "words"),
    [
        ([], None, "one of --at SITES and --grid STEP"),
        (["--grid", 0], None, "above 0"),
        (["--grid", 1e-300], None, "limit of 100,000,000"),
        (["--grid", 1, "--out", "out.txt"], None, ".csv or .parquet"),
        (["--grid", 1, "--out", "data.csv"], None, "already exists"),
        (["--grid", 1, "--exceed", "nan"], None, "--exceed must be one finite number"),
        (["--grid", 1, "--plot", "out.gif"], None, ".png, .svg or .pdf"),
        (["--grid", 1, "--draws", -1], None, "--draws must be a whole number"),
        (["--grid", 1, "--draws", 2, "--seed", -1], None, "--seed must be a whole number"),
        (["--grid", 0.1, "--draws", 50_000], None, "draws x sites is beyond the limit"),
        (["--grid", 1, "--draws", 2000, "--out", "out.gpkg"], None, "takes 1,990 columns"),
        (["--at", "absent.csv"], None, "no such file"),
        ([], "a,b\n1,2\n", "no column 'x_km'"),
        ([], "lon,lat\n1,2\n", "same kind"),
        ([], "x_m,y_m\n1,2\n", "is in m but"),
        ([], "x,y\n1,2\n3,north\n", "sites.csv: line 3, column 'y'"),
        ([], "x,y\n", "no row has both coordinates"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(flags, sites, words, predict, data):
    done = predict(data, *flags, sites=sites)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert words in done.err
    assert not list(Path().glob("*out*"))


@pytest.mark.parametrize("model", ["gp", "robust"])
def test_meuse_zinc_is_positive_and_follows_its_covariates(model, shared, command, tmp_path):
    data, grid, out = shared / "data/meuse.rda", shared / "data/meuse_grid.rda", tmp_path / "o.csv"
    flags = ["--value", "zinc", "--transform", "log", "--model", model, "--out", out]
    flags += ["--covariate", "dist", "--covariate", "ffreq"]
    assert "'dist' is not known on a --grid" in command("predict", data, "--grid", 99, *flags).err
    done = command("predict", data, "--at", grid, *flags)
    table = pd.read_csv(out)
    assert len(table) == 3103
    assert (np.diff(table[["lower", "median", "mean", "upper"]], prepend=0) > 0).all()
    assert 200 < table["median"].median() < 326  # the samples' is 326, and nearer the river
    assert 100 < float(done.err.split("square error ")[1].split(";")[0]) < 225  # their sd is 367


def test_a_site_without_its_covariate_is_blank_and_a_new_category_is_refused(predict, data):
    rng = np.random.default_rng(1)
    data = data.assign(h=rng.normal(size=200), soil=rng.choice(["clay", "sand"], 200))
    data["depth"] += 2 * data["h"] + 5 * (data["soil"] == "sand")
    flags = "--model", "gp", "--covariate", "h", "--covariate", "soil", "--trend", "linear"
    assert "'soil'" in predict(data, *flags, sites="x,y,h,soil\n3,3,1,peat\n").err
    done = predict(data, *flags, sites="x,y,h,soil\n3,3,1,sand\n3,3,,sand\n3,3,-1,clay\n")
    assert_on_surface(pd.read_csv("out.csv"), surface(3, 3) + np.array([7, np.nan, -2]))
    assert "Left blank 1: no 'h', no coordinates" in done.err


def test_outliers_are_counted_in_a_note(predict, data):
    data.loc[:2, "depth"] += 20
    done = predict(data, "--model", "robust", "--at", "data.csv")
    assert "Set aside 3 outliers." in done.err
    assert_on_surface(pd.read_csv("out.csv"), surface(data["x_km"], data["y_km"]))


def test_exceed_reaches_both_tables_and_the_plot(predict, data):
    sites = "x,y\n3,3\n,\n9,1\n"  # the surface is 2.0 and -0.6 there
    predict(data, "--exceed", -0.2, "--plot", "out.svg", sites=sites)
    predict(data, "--exceed", -0.2, sites=sites, out="out.parquet")
    for table in (pd.read_csv("out.csv"), pd.read_parquet("out.parquet")):
        assert list(table)[-2:] == ["upper", "exceed"]
        np.testing.assert_allclose(table["exceed"], [1, np.nan, 0], atol=1e-3)
    assert "underlying value exceeds -0.2" in Path("out.svg").read_text()


def test_the_plot_names_the_values_and_not_their_transform(predict, data):
    data["depth"] += 2
    predict(data, "--transform", "log", "--plot", "out.svg", sites="x,y\n3,3\n9,1\n")
    assert "depth" in (drawn := Path("out.svg").read_text()) and "log(depth)" not in drawn


def test_a_family_may_name_a_predictor_with_no_checks_of_its_own(predict, data, monkeypatch):
    class Constant:
        columns, findings = (*COLUMNS, "exceed"), Findings()

        def __init__(self, fitter, data, level):
            self.level = level

        def predict(self, coords, covariates, replicate, tally):
            return dict.fromkeys(self.columns, np.full(len(coords), self.level))

    monkeypatch.setitem(PREDICTORS, "constant", Constant)
    monkeypatch.setattr(Gaussian, "predicts_by", "constant")
    done = predict(data, "--exceed", 0.25, sites="x,y\n3,3\n")
    assert pd.read_csv("out.csv").to_numpy().tolist() == [[3, 3, *[0.25] * 6]]
    assert (done.status, "Leaving out" in done.err) == (0, False)


def scores(truth, table):
    """Root mean square error, CRPS, and the coverage of 90% intervals."""
    error, sd = truth.to_numpy() - table["mean"].to_numpy(), table["sd"].to_numpy()
    z = error / sd
    crps = sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    return np.sqrt(np.mean(error**2)), crps.mean(), np.mean(np.abs(z) < norm.ppf(0.95))


def test_viirs_is_predicted_as_well_as_by_the_best_published_package(
    shared, command, tiny_model, tmp_path
):
    viirs = pd.read_csv(shared / "data/viirs_brazil_malvinas.csv")
    train, test, out = (tmp_path / f"{name}.csv" for name in ("train", "test", "out"))
    viirs[viirs["type"] == "train"].to_csv(train, index=False)
    viirs[viirs["type"] == "test"].to_csv(test, columns=["lon", "lat"], index=False)
    command("predict", train, "--at", test, "--out", out, "--model", tiny_model)
    rmspe, crps, coverage = scores(viirs["sst"][viirs["type"] == "test"], pd.read_csv(out))
    assert rmspe <= 0.441
    assert crps <= 0.218
    assert 0.88 <= coverage <= 0.93


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_cloud_gaps_are_filled_in_little_memory(shared, tiny_model, tmp_path):
    path, out = shared / "data/heaton_simulated.parquet", tmp_path / "out.parquet"
    gaps = pd.read_parquet(path).query("MaskTemp.isna()")
    gaps.to_parquet(sites := tmp_path / "gaps.parquet")
    script = (
        "import atexit, fieldfit.cli;"
        "atexit.register(lambda: print(open('/proc/self/status').read())); fieldfit.cli.main()"
    )
    flags = ["--value", "MaskTemp", "--at", sites, "--out", out, "--model", tiny_model]
    done = subprocess.run(
        [sys.executable, "-c", script, "predict", path, *flags], capture_output=True, check=True
    )
    assert int(done.stdout.split(b"VmHWM:")[1].split()[0]) < 2_000_000  # kB
    rmse, _, coverage = scores(gaps["TrueTemp"], pd.read_parquet(out))
    # The true model, from the 200 nearest values, scores 0.85 on a sample; the nearest alone, 1.05.
    assert rmse < 0.88
    assert 0.87 <= coverage <= 0.94  # errors in a gap are dependent, so few are effective


def test_counts_take_the_sites_own_trials_or_else_the_median(predict, data):
    chance = 1 / (1 + np.exp(-data.pop("depth")))
    data = data.assign(tested=40, ill=np.random.default_rng(0).binomial(40, chance))
    flags = "--model", "binomial", "--value", "ill", "--trials", "tested", "--exceed", "0.7"
    done = predict(data, *flags, sites="x_km,y_km,tested\n3,2,1\n3,2,\n3,2,40\n3,2,100000\n")
    table = pd.read_csv("out.csv")
    assert "a new count with 40" in done.err
    assert list(table.loc[0, ["lower", "upper"]]) == [0, 1] and table.loc[1].equals(table.loc[2])
    assert table["sd"].is_monotonic_decreasing and table["exceed"].min() > 0.9
    np.testing.assert_allclose(table["median"], 1 / (1 + np.exp(-surface(3, 2))), atol=0.06)


def test_impossible_trials_at_a_site_are_refused_with_the_row(predict, data):
    data = data.assign(tested=9, ill=np.arange(200) % 9)
    flags = "--model", "binomial", "--value", "ill", "--trials", "tested"
    done = predict(data, *flags, sites="x_km,y_km,tested\n3,2,1\n3,2,0\n")
    assert done.status == 2 and "'tested'" in done.err and "it is 0" in done.err
