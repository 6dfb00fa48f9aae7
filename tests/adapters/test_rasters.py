"""DataArrays give what their cells give as arrays."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from fieldfit import InputError


def cells(array, x="lon", y="lat"):
    return np.column_stack([axis.ravel() for axis in np.meshgrid(array[x], array[y])])


def test_gaps_are_filled_on_the_same_axes(gp, cube):
    right = gp.predict(cells(cube), cube.values.reshape(3, -1), cells(cube), geographic=True)
    turned = cube.transpose("lon", "time", "lat")
    found = gp.predict(cube, at=turned)
    assert found["sd"].dims == turned.dims and found["sd"].attrs == {"units": "K"}
    xr.testing.assert_equal(found.coords.to_dataset(), turned.coords.to_dataset())
    np.testing.assert_allclose(found["mean"].transpose(*cube.dims), right.mean.reshape(cube.shape))
    for at in (cube[0], cube[[2, 0]]):
        some = gp.predict(cube, at)["mean"]
        xr.testing.assert_allclose(some, found["mean"].transpose(*cube.dims).sel(time=some.time))


def test_every_shape_of_the_cells_gives_one_fit(gp, cube):
    first = cube[0]
    fit = gp.estimate(cells(cube), first.values.ravel(), geographic=True)
    lat, lon = xr.broadcast(first.lat, first.lon)
    places = {"lon": (("j", "i"), lon.values), "lat": (("j", "i"), lat.values)}
    marked = first.rename(lon="a", lat="b")
    marked.a.attrs["units"], marked.b.attrs["standard_name"] = "degrees_east", "latitude"
    for given in (
        first,
        first.T,
        cube[:1],
        marked,
        first.to_dataset(),
        first.stack(station=["lat", "lon"]).reset_index("station"),
        xr.DataArray(first.values, places, ("j", "i")),
        first.fillna(-9999).assign_attrs(_FillValue=-9999),
    ):
        assert gp.estimate(given).estimates == pytest.approx(fit.estimates, rel=1e-4)


def test_covariates_follow_their_dimensions(gp, cube):
    height = np.cos(3 * cube.lon + cube.lat**2).rename("height")
    both = xr.Dataset({"sst": cube + 3 * height, "height": height})
    fit = gp.estimate(both, "sst", covariates=["height"])
    assert fit.estimates["beta_height"] == pytest.approx(3, abs=0.1)
    assert gp.estimate(both.sst, covariates=[height]) == fit
    found = gp.predict(both.sst, at=both.sst, covariates={"height": height})
    masked = gp.predict(both, "sst", height.where(height > 0), covariates="height")
    right = found["mean"].where(height > 0)
    xr.testing.assert_allclose(masked["mean"].transpose(*right.dims), right)


def test_points_are_predicted_on_a_grid_in_another_system(gp, points):
    system, axes = pyproj.CRS(32631), points.to_crs(32631).get_coordinates()
    mapping = {"spatial_ref": ((), 0, system.to_cf())}
    grid = xr.DataArray(np.zeros((3, 4)), {"y": axes.y[:3].values, "x": axes.x[:4].values})
    found = gp.predict(points, "zinc", grid.assign_coords(mapping))
    assert pyproj.CRS.from_cf(found[found["mean"].grid_mapping].attrs) == system
    right = gp.predict(points, "zinc", points[:3])["mean"]
    np.testing.assert_allclose(np.diag(found["mean"]), right, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m, a: m.estimate(a.rename(time="band")), "3 of 'band'; choose one"),
        (lambda m, a: m.estimate(a.expand_dims(depth=2)), "only one of 'depth', 'time'"),
        (lambda m, a: m.estimate(xr.DataArray(a.values[0])), "cannot tell the coordinates"),
        (lambda m, a: m.estimate(a, covariates={"h": a[0, 1:]}), "not lie on the same cells"),
        (lambda m, a: m.predict(a[:2], at=a), "time 2020-03-01 .* is not in the data"),
        (lambda m, a: m.predict(a[0], at=a), "several of 'time', but the data are one"),
    ],
)
def test_a_refusal_names_its_cause(gp, cube, call, cause):
    with pytest.raises(InputError, match=cause):
        call(gp, cube)


def test_draws_get_a_dimension_or_columns(gp, cube):
    data = cells(cube), cube.values.reshape(3, -1)
    right = gp.predict(*data, cells(cube), geographic=True, draws=2, seed=5).draws
    found = gp.predict(cube, at=cube, draws=2, seed=5)["draws"]
    assert found.dims == ("draw", *cube.dims)
    np.testing.assert_allclose(found, right.reshape(found.shape))
    table = cube[0].to_dataframe()
    right = gp.predict(cells(cube), data[1][0], cells(cube), geographic=True, draws=2).draws
    found = gp.predict(table, "sst", table, draws=2)
    assert found.index.equals(table.index) and "lon" not in found
    np.testing.assert_allclose(found[["draw_1", "draw_2"]].T, right)


def test_two_columns_of_coordinates_are_no_raster_whatever_their_dimensions(gp, soil):
    coords, values = soil[["x", "y"]].to_numpy(), soil.zinc.to_numpy()
    assert gp.estimate(xr.DataArray(coords, dims=["x", "y"]), values) == gp.estimate(coords, values)
