"""`fieldfit.read` gives what the command reads."""

import json

import numpy as np
import pytest
import rasterio
from typer.testing import CliRunner

import fieldfit
from fieldfit.cli import app


@pytest.mark.filterwarnings("ignore::fieldfit.DataWarning")
@pytest.mark.parametrize(
    ("name", "model", "flags"),
    [
        ("meuse.rda", "gp", {"value": "zinc", "covariate": "dist", "categorical": "soil"}),
        ("loaloa.rdata", "binomial", {"value": "NO_INF", "trials": "NO_EXAM"}),
        ("swiss_rainfall_maxima.csv", "schlather", {"value": "rain_mm", "replicate": "year"}),
        ("olinda_dem.tif", "gp", {}),
    ],
)
def test_the_result_fits_as_the_file_does(shared, name, model, flags):
    path, words = shared / "data" / name, [f"--{flag}={one}" for flag, one in flags.items()]
    result = CliRunner().invoke(
        app, ["estimate", str(path), "--model", model, "--format=json", *words]
    )
    fit = fieldfit.load(model).estimate(fieldfit.read(path, **flags))
    (row,) = json.loads(result.stdout)
    assert [fit.n, fit.n_used, list(fit.flags)] == [row.pop(k) for k in ("n", "n_used", "flags")]
    assert fit.estimates == pytest.approx(row, rel=1e-3)


@pytest.mark.parametrize(
    ("system", "west", "step"), [(32631, 5e5, 30), (4326, 179, 0.25), (3857, 8e6, 1000)]
)
def test_a_raster_keeps_its_grid_and_its_gaps(tmp_path, cube, system, west, step, recwarn):
    north, values = 60 if system == 4326 else 6e6, cube.values[0]
    transform = rasterio.Affine(step, 0, west, 0, -step, north)
    about = {"width": 11, "height": 9, "count": 1, "dtype": "float64", "nodata": -9999}
    with rasterio.open(tmp_path / "a.tif", "w", crs=system, transform=transform, **about) as file:
        file.write(np.nan_to_num(values, nan=-9999), 1)
    found = fieldfit.read(tmp_path / "a.tif")
    np.testing.assert_array_equal(found, values)
    assert not [one for one in recwarn if "Left out" in str(one.message)]
    assert [float(found[dim][0]) for dim in found.dims] == [north - step / 2, west + step / 2]
    assert rasterio.CRS.from_wkt(found.spatial_ref.crs_wkt).to_epsg() == system


def test_a_file_of_several_measurements_is_read_whole(tmp_path, gp, points):
    points.astype({"kind": str}).assign(none=np.nan).to_file(
        path := tmp_path / "soil.gpkg", index=False
    )
    with pytest.warns(fieldfit.DataWarning, match="Left out the columns 'none'"):
        found = fieldfit.read(path)
    assert found.crs == points.crs and list(found.columns) == ["zinc", "dist", "kind", "geometry"]
    assert gp.estimate(found, "zinc", covariates="dist") == gp.estimate(
        points, "zinc", covariates="dist"
    )


@pytest.mark.filterwarnings("ignore::fieldfit.DataWarning")
@pytest.mark.parametrize("files", [1, 2])
def test_the_other_columns_stay_with_their_rows(tmp_path, gp, soil, files):
    soil = soil.astype({"kind": str}).reset_index(drop=True)
    soil.loc[3, "zinc"], soil.loc[5, "x"], soil.loc[7, "dist"] = np.nan, 5e7, np.nan
    paths = [tmp_path / f"{k}.csv" for k in range(files)]
    for path, rows in zip(paths, np.split(soil.index.values, files), strict=True):
        soil.loc[rows].assign(none=np.nan).to_csv(path, index=False)
    found, kept = fieldfit.read(paths, value="zinc"), soil.drop([3, 5])
    np.testing.assert_allclose(found.dist, kept.dist)
    assert (
        list(found.kind) == list(kept.kind.astype(int))
        and "beta_dist" not in gp.estimate(found).estimates
    )
    fit = gp.estimate(kept.dropna(), "zinc", covariates=["dist"])
    assert gp.estimate(found.dropna(), covariates="dist").estimates == pytest.approx(fit.estimates)


def test_what_is_left_out_or_refused_is_said_in_pythons_words(tmp_path, soil):
    soil.assign(zinc=soil.zinc.where(soil.index > 1001, -9999)).to_csv(path := tmp_path / "a.csv")
    with pytest.raises(fieldfit.InputError, match=r"pass missing=-9999 .* missing='none' "):
        fieldfit.read(path, value="zinc")
    with pytest.warns(fieldfit.DataWarning, match="Left out 2"):
        assert len(fieldfit.read(str(path), value="zinc", missing=-9999)) == 118
    with pytest.raises(fieldfit.InputError, match="no keyword 'colour'"):
        fieldfit.read(path, colour="red")


def test_the_noted_parts_give_way_to_what_is_done_to_the_table(tmp_path, gp, soil, points):
    soil[["x", "y", "zinc"]].to_csv(path := tmp_path / "a.csv", index=False)
    placed = fieldfit.read(path).set_geometry(points.geometry.values).to_crs(4326)
    fit = gp.estimate(points.to_crs(4326), "zinc").estimates
    for given in [placed], [placed.geometry, placed.zinc], [placed.rename(columns={"zinc": "Zn"})]:
        assert gp.estimate(*given).estimates == pytest.approx(fit)
