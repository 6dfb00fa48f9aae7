"""Results as GIS files, each read back by GDAL."""

import json
from pathlib import Path

import geopandas
import netCDF4
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
from pyproj import Transformer

import fieldfit
from fieldfit.estimators.prediction import predictors
from fieldfit.reports.formats.lattice import Lattice

UTM = "EPSG:32633"
NORTH_UP = rasterio.Affine(30, 0, 500_000.25, 0, -20, 4_000_000.5)
COLUMNS = ("mean", "sd", "median", "lower", "upper")


def surface(x, y):
    return np.sin(x / 2) + y / 3


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def predict(command):
    def run(*arguments):
        done = command("predict", *arguments)
        assert done.status == 0, done.err

    return run


@pytest.fixture
def points():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 10, 200), rng.uniform(0, 4, 200)
    table = pd.DataFrame({"x": x, "y": y, "depth": surface(x, y) + rng.normal(0, 0.02, 200)})
    table.to_csv("data.csv", index=False)
    return table


def write_gaps(transform=NORTH_UP, crs=UTM, level=0.0):
    rows, columns = np.mgrid[:12, :17]
    truth = level + surface(columns / 2, rows / 2)
    seen = truth + np.random.default_rng(0).normal(0, 0.02, truth.shape)
    seen[3:6, 4:8] = seen[0, 0] = -9999
    placing = {"crs": crs, "transform": transform, "dtype": "float64", "nodata": -9999}
    with rasterio.open("gaps.tif", "w", "GTiff", 17, 12, 1, **placing) as file:
        file.write(seen, 1)
        file.units = ["K"]
    return truth


def centres(raster):
    rows, columns = np.indices(raster.shape) + 0.5
    return raster.transform @ (columns, rows)


@pytest.mark.parametrize(
    ("transform", "crs", "level"),
    [
        (NORTH_UP, UTM, 0),
        (NORTH_UP @ rasterio.Affine.rotation(25), UTM, 1e7),  # beyond what float32 resolves
        (rasterio.Affine(0.1, 0, 179.3, 0, 0.1, -10), "EPSG:4326", 0),
        (rasterio.Affine(30, 0, 1e6, 0, -30, 8e6), "EPSG:3857", 0),
        (rasterio.Affine(2, 0, 0, 0, -2, 0), None, 0),
    ],
)
def test_a_filled_geotiff_keeps_its_grid(transform, crs, level, predict):
    truth = write_gaps(transform, crs, level)
    predict("gaps.tif", "--at", "gaps.tif", "--out", "filled.tif")
    with rasterio.open("gaps.tif") as given, rasterio.open("filled.tif") as filled:
        assert (filled.transform, filled.crs) == (given.transform, given.crs)
        assert (filled.descriptions, filled.units) == (COLUMNS, ("K",) * 5)
        assert np.isnan(filled.nodata) and json.loads(filled.tags()["fieldfit"])["model"] == "gp"
        np.testing.assert_allclose(filled.read(1) - truth, 0, atol=0.15)
    assert {path.name for path in Path().iterdir()} == {"gaps.tif", "filled.tif"}


@pytest.mark.parametrize("crs", [UTM, "EPSG:2263", "EPSG:3035"])  # metres, feet, northing first
def test_gdal_places_a_netcdf_grid_as_its_source(crs, predict):
    truth = write_gaps(transform := rasterio.Affine.translation(5e5, -2e6) @ NORTH_UP, crs)
    predict("gaps.tif", "--at", "gaps.tif", "--exceed", 1, "--out", "filled.nc")
    with rasterio.open("netcdf:filled.nc:mean") as filled:
        assert filled.transform.almost_equals(transform) and filled.crs.to_string() == crs
        np.testing.assert_allclose(filled.read(1), truth, atol=0.15)
    with netCDF4.Dataset("filled.nc") as file:
        assert (file["sd"].units, file["exceed"].units, file.Conventions[:3]) == ("K", "1", "CF-")


@pytest.mark.parametrize("name", ["out.tiff", "out.nc"])
def test_a_grid_over_the_date_line_is_whole_with_north_up(name, predict, points):
    globe = points.assign(x=(points["x"] + 355) % 360 - 180).set_axis(["lon", "lat", "v"], axis=1)
    globe.to_csv("data.csv", index=False)
    predict("data.csv", "--grid", 0.5, "--out", name)
    with rasterio.open(f"netcdf:{name}:mean" if name == "out.nc" else name) as raster:
        (x, y), mean = centres(raster), raster.read(1)
        assert raster.crs.to_epsg() == 4326 and raster.transform.e == -0.5
    np.testing.assert_allclose(x[0] % 360, np.arange(175, 185.1, 0.5))
    np.testing.assert_allclose(mean, surface(x % 360 - 175, y), atol=0.2)


@pytest.mark.parametrize("labels", [["wet", "dry"], ["1999", "2000"], ["2020-01-31", "2020-02-29"]])
def test_replicates_are_bands_or_a_dimension(labels, predict, points):
    both = [points.assign(when=labels[0]), points.assign(when=labels[1], depth=-points["depth"])]
    pd.concat(both).to_csv("data.csv", index=False)
    for name, source in ("out.tif", "out.tif"), ("out.nc", "netcdf:out.nc:mean"):
        predict("data.csv", "--replicate", "when", "--grid", 1, "--out", name)
        with rasterio.open(source) as raster:
            truth = surface(*centres(raster))
            np.testing.assert_allclose(raster.read([1, 2]), [truth, -truth], atol=0.2)
    with rasterio.open("out.tif") as raster, netCDF4.Dataset("out.nc") as file:
        assert raster.descriptions[1:3] == (f"mean {labels[1]}", f"sd {labels[0]}")
        when = file["when"]
        found = netCDF4.num2date(when[:], when.units) if hasattr(when, "units") else when[:]
        assert all(map(str.startswith, map(str, found), labels))


def test_draws_of_the_field_itself_say_so(predict, points):
    predict("data.csv", "--at", "data.csv", "--draws", 2, "--no-noise", "--out", "out.csv")
    given = points[["x", "y"]], points["depth"], points[["x", "y"]].to_numpy()
    draws = fieldfit.load("gp").predict(*given, draws=2, noise=False).draws
    np.testing.assert_allclose(pd.read_csv("out.csv")[["draw_1", "draw_2"]].T, draws, atol=1e-6)
    predict("data.csv", "--grid", 2, "--draws", 1, "--no-noise", "--out", "out.nc")
    with rasterio.open("netcdf:out.nc:draws") as cube:
        assert cube.tags(1)["long_name"].endswith("simulation of the underlying value")


def test_draws_are_columns_bands_or_a_dimension(predict, points):
    for name in "out.csv", "out.gpkg", "out.tif", "out.nc":
        predict("data.csv", "--grid", 2, "--draws", 3, "--seed", 7, "--out", name)
    table, names = pd.read_csv("out.csv"), ["draw_1", "draw_2", "draw_3"]
    given = points[["x", "y"]], points["depth"], table[["x", "y"]]
    draws = fieldfit.load("gp").predict(*given, draws=3, seed=7).draws
    for read in table, pyogrio.read_dataframe("out.gpkg"):
        np.testing.assert_allclose(read[names].T, draws, atol=1e-6)
    with rasterio.open("out.tif") as tiff, rasterio.open("netcdf:out.nc:draws") as cube:
        assert tiff.descriptions == (*COLUMNS, *names)
        for raster in tiff, cube:
            found = np.transpose([*raster.sample(table[["x", "y"]].to_numpy())])[-3:]
            np.testing.assert_allclose(found, draws, atol=1e-5)


def test_a_table_of_some_cells_becomes_a_raster(predict, points):
    sites = pd.DataFrame(np.mgrid[:20, :9].reshape(2, -1).T / [3, 2], columns=["x", "y"]).round(3)
    sites = sites.query("x > y").sample(frac=1, random_state=0)
    sites.to_csv("sites.csv", index=False)
    predict("data.csv", "--at", "sites.csv", "--out", "out.tif")
    with rasterio.open("out.tif") as raster:
        assert raster.read(1, masked=True).count() == len(sites)
        found = np.array([*raster.sample(sites.to_numpy(), 1)]).ravel()
    np.testing.assert_allclose(found, surface(sites["x"], sites["y"]), atol=0.2)


def test_rounded_coordinates_are_no_grid_and_a_global_one_keeps_its_longitudes(rng):
    assert Lattice.through(rng.random((800, 2)).round(2), False) is None
    assert Lattice.through(np.array([[1.0, 2]]), False) is None
    for west, east in (-179.5, 180), (170.5, 190):
        lon, lat = np.meshgrid((np.arange(west, east) + 180) % 360 - 180, [1.0, 0])
        grid, cells = Lattice.through(np.column_stack([lon.ravel(), lat.ravel()]), True)
        assert grid.transform == (1, 0, west - 0.5, 0, -1, 1.5) and (np.diff(cells) == 1).all()


@pytest.mark.parametrize(
    ("at", "out", "words"),
    [
        ("data.csv", "out.tif", "do not lie on a regular one"),
        ("data.csv", "out.nc", ".gpkg"),
        ("twice.csv", "out.tif", "several sites lie in one cell"),
        ("gaps.tif", "out.nc", "rotated"),
        ("data.csv", "data.csv/out.gpkg", "is not a directory"),
    ],
)
def test_a_refusal_comes_before_the_work(at, out, words, command, points, monkeypatch):
    monkeypatch.setattr(predictors, "predictor_for", pytest.fail)
    Path("twice.csv").write_text("x,y\n0,0\n0,1\n1,0\n1,1\n1,1\n")
    write_gaps(rasterio.Affine.rotation(25), None)
    done = command("predict", "data.csv", "--at", at, "--out", out)
    assert done.status == 2 and words in done.err and not list(Path().glob("*out*"))


def test_a_failed_write_leaves_the_old_file(command, points, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    Path("out.tif").write_text("old")
    monkeypatch.setattr("fieldfit.reports.formats.rasters.Raster._layers", full)
    done = command("predict", "data.csv", "--grid", 1, "--out", "out.tif", "--overwrite")
    assert "no space left" in done.err and Path("out.tif").read_text() == "old"
    assert len(list(Path().iterdir())) == 2


@pytest.mark.parametrize("name", ["out.gpkg", "out.parquet", "out.geoparquet"])
def test_points_stay_in_the_system_of_the_sites(name, predict, points):
    points.assign(x=points["x"] + 500_000).to_csv("data.csv", index=False)
    lon, lat = Transformer.from_crs(UTM, 4326, always_xy=True).transform([500_003, 500_009], [3, 1])
    Path("sites.csv").write_text(f"lon,lat\n{lon[0]},{lat[0]}\nNA,NA\n{lon[1]},{lat[1]}\n")
    predict("data.csv", "--crs", UTM, "--at", "sites.csv", "--out", name)
    layer = (pyogrio.read_dataframe if name == "out.gpkg" else geopandas.read_parquet)(name)
    assert list(layer) == ["lon", "lat", *COLUMNS, "geometry"] and layer.crs.to_epsg() == 4326
    np.testing.assert_allclose(layer.get_coordinates(), np.transpose([lon, lat]))
    truth = surface(np.array([3, np.nan, 9]), np.array([3, 0, 1]))
    np.testing.assert_allclose(layer["mean"], truth, atol=0.2)
    assert layer.geometry[1] is None


def test_a_geopackage_takes_any_column_names_and_no_system(predict, points):
    points.set_axis(["fid", "geom", "v"], axis=1).to_csv("data.csv", index=False)
    predict("data.csv", "--x", "fid", "--y", "geom", "--grid", 2, "--out", "gpkg out!.gpkg")
    layer = pyogrio.read_dataframe(Path("gpkg out!.gpkg").rename("out.gpkg"))
    np.testing.assert_array_equal(layer.get_coordinates(), layer[["fid", "geom"]])
    assert layer.crs is None


def test_outliers_are_points(command, points):
    points.loc[:2, "depth"] += 20
    points.to_csv("data.csv", index=False)
    command("estimate", "data.csv", "--model", "robust", "--crs", UTM, "--outliers", "out.gpkg")
    layer = pyogrio.read_dataframe("out.gpkg").query("depth > 10")
    assert layer.crs.to_string() == UTM
    np.testing.assert_allclose(sorted(layer.geometry.x), sorted(points["x"][:3]))
