"""Tables and geometries give what the same numbers give as arrays."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import fieldfit
from fieldfit import DataWarning, InputError


def xy(table):
    return table[["x", "y"]].to_numpy()


def test_every_spelling_of_the_data_gives_one_fit(gp, soil, points):
    fit, shapes = gp.estimate(xy(soil), soil.zinc.to_numpy()), list(points.geometry)
    renamed = soil.rename(columns={"x": "a", "y": "b"})
    assert gp.estimate(renamed, "zinc", x="a", y="b") == fit
    assert gp.estimate(coords=points, value="zinc") == fit
    assert gp.estimate(soil[["zinc", "x", "y"]]) == fit
    assert gp.estimate(pd.DataFrame(points), "zinc") == fit
    for given in (soil, points, points.geometry, shapes, np.array(shapes), pd.Series(shapes)):
        assert gp.estimate(given, soil.zinc) == fit
    assert gp.estimate(shapely.MultiPoint(shapes), list(soil.zinc)) == fit
    assert gp.estimate_many([(points, "zinc"), soil[["x", "y", "zinc"]]]) == [fit, fit]


def test_covariates_are_named_or_given(gp, soil, points):
    fit = gp.estimate(xy(soil), soil.zinc, covariates=soil[["dist", "kind"]])
    assert "beta_kind_3" in fit.estimates
    for given in (["dist", "kind"], soil[["dist", "kind"]], {"dist": soil.dist, "kind": "kind"}):
        assert gp.estimate(points, "zinc", covariates=given) == fit
    assert gp.estimate_many([(soil, "zinc")], covariates=["dist", "kind"]) == [fit]
    assert "beta_dist" in gp.bootstrap(points, "zinc", covariates="dist", draws=2)


def test_the_system_or_the_names_choose_the_sphere(gp, soil, points):
    lonlat = points.to_crs(4326).get_coordinates().set_axis(["lon", "lat"], axis=1)
    fit = gp.estimate(lonlat.to_numpy(), soil.zinc, geographic=True)
    assert gp.estimate(points.to_crs(4326), "zinc") == fit
    assert gp.estimate(lonlat.assign(zinc=soil.zinc), "zinc") == fit
    with pytest.warns(DataWarning, match="distorts distances") as caught:
        mercator = gp.estimate(points.to_crs(3857), "zinc")
    assert caught[0].filename == __file__
    assert mercator.estimates == pytest.approx(fit.estimates, rel=1e-3)


def test_a_prediction_is_of_the_kind_of_the_sites(gp, soil, points):
    data, at = soil[20:], soil[:20]
    right = gp.predict(data[["x", "y"]], data.zinc, at, covariates=data[["dist"]], exceed=1).columns
    asked = {"covariates": ["dist"], "exceed": 1}
    table = gp.predict(data, "zinc", at, **asked)
    pd.testing.assert_frame_equal(table, at[["x", "y"]].assign(**right))
    elsewhere = points[:20].to_crs(4326).rename_geometry("place")
    found = gp.predict(points[20:], "zinc", at=elsewhere, **asked)
    assert found.crs == 4326 and found.geometry.equals(elsewhere.geometry)
    np.testing.assert_allclose(found[list(right)], table[list(right)], atol=1e-3)
    one = gp.predict(
        points[20:], "zinc", points.geometry.iloc[0], at_covariates=[at.dist.iloc[0]], **asked
    )
    assert isinstance(one, geopandas.GeoDataFrame)
    assert one["mean"][0] == pytest.approx(right["mean"][0])


def test_two_columns_beside_values_still_give_a_pair(gp, soil):
    right = gp.predict(xy(soil), soil.zinc, xy(soil)[:3] + 9)
    mean, sd = gp.predict(soil[["x", "y"]], soil.zinc, soil[["x", "y"]][:3] + 9)
    np.testing.assert_array_equal([mean, sd], right)
    np.testing.assert_array_equal(gp.predict(soil, "zinc", xy(soil)[:3] + 9), right)


def test_a_site_without_a_place_or_a_covariate_is_blank(gp, points):
    at = points[:4].assign(dist=[0.5, np.nan, 0.5, 0.5])
    at["geometry"] = [*at.geometry[:2], None, shapely.Point()]
    found = gp.predict(points, "zinc", at, covariates=["dist"])
    assert list(found["mean"].isna()) == [False, True, True, True]


def test_a_long_table_has_replicates(gp, cube):
    long = cube.to_dataframe().reset_index().sample(frac=1, random_state=0)
    right = gp.predict(cube, at=cube)["mean"].to_series()
    found = gp.predict(long, "sst", long[long.time > "2020-01-15"], replicate="time")
    found = found.set_index(["time", "lat", "lon"])["mean"]
    np.testing.assert_allclose(found, right[found.index], atol=0.02)
    each = gp.predict(long, "sst", long[["lon", "lat"]][:2], replicate="time")
    each = each.set_index(["time", "lat", "lon"])["mean"]
    assert len(each) == 6
    np.testing.assert_allclose(each, right[each.index], atol=0.02)
    wide = long.pivot(index=["lon", "lat"], columns="time", values="sst").set_axis([*"abc"], axis=1)
    fit = gp.estimate(wide.reset_index(), ["a", "b", "c"])
    assert fit.estimates == pytest.approx(gp.estimate(cube).estimates, rel=1e-4)


def test_outliers_index_the_callers_object(cube):
    cube[1, 4, 5] = 100
    robust, long = fieldfit.load("robust"), cube.to_dataframe().reset_index()[::-1]
    assert list(cube.values[robust.estimate(cube).outliers]) == [100]
    assert list(long.iloc[robust.estimate(long, replicate="time").outliers].sst) == [100]


def test_counts_name_their_trials(soil):
    table = soil.assign(tested=np.arange(120) + 20, ill=np.arange(120) % 17)
    model = fieldfit.load("binomial")
    right = model.predict(
        xy(table), table.ill, xy(table), trials=table.tested, at_trials=table.tested
    )
    np.testing.assert_allclose(model.predict(table, "ill", table, trials="tested")["sd"], right.sd)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m, t: m.estimate(t, "lead"), "no column 'lead' among 'zinc'"),
        (lambda m, t: m.estimate(t), "among 'zinc', 'dist'; name them with value="),
        (lambda m, t: m.estimate(t.buffer(5), t.zinc), "one is a Polygon; .centroid"),
        (lambda m, t: m.estimate(t, "zinc", True), "RD New .* is a plane"),
        (lambda m, t: m.estimate(t, t.zinc[:5]), "120 rows cannot take"),
        (lambda m, t: m.estimate(t[["zinc", "dist", "kind"]], "zinc"), "with lon= and lat="),
        (lambda m, t: m.predict(t, "zinc"), "say where to predict"),
        (lambda m, t: m.predict(t, "zinc", t.geometry, covariates="dist"), "at: .*'dist'"),
        (lambda m, t: m.predict(list(t.geometry), t.zinc, t.to_crs(4326)), "states no system"),
    ],
)
def test_a_refusal_names_its_cause(gp, points, call, cause):
    with pytest.raises(InputError, match=cause):
        call(gp, points)


def test_columns_in_km_meet_a_geometry_in_metres(gp, soil, points):
    km = pd.DataFrame({"x_km": soil.x / 1000, "y_km": soil.y / 1000, "zinc": soil.zinc})
    expected = gp.predict(points, "zinc", at=points[:3])["mean"]
    for data, at in (points, km[:3]), (km, points[:3]):
        np.testing.assert_allclose(gp.predict(data, "zinc", at=at)["mean"], expected, rtol=1e-3)
