"""Coordinate systems: what they decide, and conversions, against GeoPandas' own."""

import numpy as np
import pytest

from fieldfit import InputError
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.reading import read_observations
from fieldfit.observations.sites import grid_sites
from fieldfit.observations.stations import read_stations


def xy(frame, code=None):
    return (frame.to_crs(code) if code else frame).get_coordinates().to_numpy()


@pytest.fixture
def plain(tmp_path):
    def write(frame, name="a.csv", axes=("x", "y")):
        table = frame.drop(columns="geometry").assign(**dict(zip(axes, xy(frame).T, strict=True)))
        table.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


@pytest.mark.parametrize(("code", "unit"), [(31466, "m"), (7415, "m"), (3035, "m"), (4258, None)])
def test_east_comes_first_whatever_the_order_of_the_axes(code, unit, points, layer, read):
    found = read(layer(points.to_crs(code)), layer(points[:3].assign(zinc=1), "b.gpkg"))
    np.testing.assert_allclose(found.coords, xy(points, code)[[*range(12), 0, 1, 2]], rtol=1e-9)
    assert found.coord_unit == unit


def test_feet_and_kilometres_name_the_range(read):
    assert read("x_ft,y_ft,v\n1010000,200000,1\n", crs="EPSG:2263").coord_unit == "US ft"
    found = read("x_km,y_km,v\n180,330,1\n", crs="EPSG:28992")
    assert (found.coord_unit, found.coords.tolist()) == ("km", [[180, 330]])


def test_grads_from_paris_become_degrees_from_greenwich(read):
    found = read("x,y,v\n0,50,1\n", crs="EPSG:4807")
    np.testing.assert_allclose(found.coords, [[2.337, 45]], atol=2e-3)
    assert found.geographic


def test_web_mercator_is_measured_on_the_sphere(points, layer, plain, read, sites):
    found = read(path := layer(mercator := points.to_crs(3857)))
    np.testing.assert_allclose(found.coords, xy(points, 4326))
    assert found.geographic and "1.59 times" in found.notes[-1]
    at = sites(plain(mercator), path)
    np.testing.assert_allclose(
        np.hstack([at.coords, at.given]), np.hstack([found.coords, xy(mercator)])
    )
    assert grid_sites(found, 100).grid.transform[0] == 100
    assert list(read_stations([path], ReadOptions(), found).rows) == list(range(1, 13))
    assert not read(path, crs="none").geographic


def test_a_slight_distortion_gets_a_note(read):
    found = read("x,y,v\n0,0,1\n", crs="EPSG:3413")
    assert not found.geographic and "0.97 times" in found.notes[-1]


def test_the_flag_gives_a_system_and_overrides_none(points, layer, plain, read, refusal):
    assert read(plain(points.to_crs(4326)), crs="EPSG:4326").geographic
    assert read("lon,lat,x,y,v\n5,51,180000,330000,1\n", crs="28992").coord_names == ("x", "y")
    assert read(layer(points, "a.shp"), crs="EPSG:28992").coord_unit == "m"
    assert "in Amersfoort / RD New (EPSG:28992), but --crs" in refusal(layer(points), crs="4326")
    assert "has longitudes and latitudes" in refusal("lon,lat,v\n5,51,1\n", crs="28992")
    assert "impossible latitude" in refusal(plain(points), crs="4326")
    assert "not a known coordinate system" in refusal(plain(points), crs="EPSG:1")


def test_files_come_to_the_system_of_the_first(points, layer, plain, read, refusal):
    degrees = plain(points[6:].to_crs(4326), "b.csv", ("lon", "lat"))
    for first, flags in (layer(points[:6]), {}), (plain(points[:6]), {"crs": "28992"}):
        np.testing.assert_allclose(read(first, degrees, **flags).coords, xy(points), atol=0.01)
    assert "--crs" in refusal(plain(points), degrees)


def test_sites_are_converted_and_keep_their_own_coordinates(points, layer, plain, sites):
    data, degrees, utm = layer(points), points.to_crs(4326), points.to_crs(32631)
    for frame, at, flags in [
        (degrees, layer(degrees.assign(x=0, y=0), "b.geojson"), {}),
        (degrees, plain(degrees, "b.csv", ("lon", "lat")), {}),
        (utm, plain(utm, "c.csv"), {"at_crs": "32631"}),
        (points, plain(points), {}),
    ]:
        found = sites(at, data, **flags)
        np.testing.assert_allclose(found.coords, xy(points), atol=0.01)
        np.testing.assert_allclose(found.given, xy(frame))
        assert frame.crs.equals(found.crs, ignore_axis_order=True)
    with pytest.raises(InputError, match="give the data's with --crs"):
        sites(layer(degrees, "d.gpkg"), plain(points))


def test_sites_in_degrees_are_never_taken_for_metres(points, layer, plain, sites, tmp_path):
    with pytest.raises(InputError, match="give the data's with --crs"):
        sites(layer(points.to_crs(4326), "b.gpkg"), plain(points), x="x", y="y")
    (at := tmp_path / "at.csv").write_text("x (degrees),y (degrees)\n5.7,50.9\n")
    with pytest.raises(InputError, match="is in degrees"):
        sites(at, layer(points))


def test_degrees_named_x_and_y_go_with_projected_sites(points, layer, plain, sites):
    found = sites(layer(points), plain(points.to_crs(4326)), lon="x", lat="y")
    np.testing.assert_allclose(found.coords, xy(points, 4326))


def test_a_map_gets_degrees(points, layer):
    found = read_observations([layer(points)], local=True)
    np.testing.assert_allclose(found.coords, xy(points, 4326))
