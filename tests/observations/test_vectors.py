"""Files of features, as GDAL and GeoPandas write them."""

import gzip
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
import shapely

FORMATS = ["a.gpkg", "a.shp", "a.geojson", "a.parquet"]


def xy(frame):
    return shapely.get_coordinates(frame.geometry)


def notes(found):
    return " ".join(found.notes)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(("code", "unit"), [(28992, "m"), (4326, None)])
def test_the_geometry_and_its_system_are_read(name, code, unit, points, layer, read, sites):
    points = points.to_crs(code)
    found = read(path := layer(points, name))
    np.testing.assert_allclose(found.coords, xy(points), rtol=1e-14)
    assert list(found.values) == list(points.zinc)
    assert (found.geographic, found.coord_unit, found.notes[1:]) == (unit is None, unit, ())
    assert points.crs.equals(found.crs, ignore_axis_order=True)
    np.testing.assert_array_equal(sites(path, path).coords, found.coords)


@pytest.mark.parametrize("name", FORMATS)
def test_polygons_and_lines_need_centroids(name, points, layer, read, refusal):
    path = layer(points.set_geometry(points.buffer(5)), name)
    assert "holds polygons" in refusal(path) and "--centroids" in refusal(path)
    np.testing.assert_allclose(read(path, centroids=True).coords, xy(points))
    assert "holds lines" in refusal(layer(points.set_geometry(points.buffer(5).boundary), name))


def test_a_polygon_over_the_date_line_has_its_centroid_there(points, layer, read):
    halves = shapely.MultiPolygon([shapely.box(178, 0, 180, 2), shapely.box(-180, 0, -179, 2)])
    frame = points[:1].set_geometry([halves]).set_crs(4326, allow_override=True)
    assert read(layer(frame), centroids=True).coords.tolist() == [[179.5, 1]]


@pytest.mark.parametrize("name", FORMATS)
def test_empty_and_null_geometries_are_counted(name, points, layer, read, refusal, sites):
    points.loc[[0, 5], "geometry"] = [None, shapely.Point()]
    found = read(path := layer(points, name))
    assert list(found.values) == list(points.zinc.drop([0, 5]))
    assert "2 of 12 features have an empty or null geometry" in notes(found)
    assert np.flatnonzero(np.isnan(sites(path, path).coords[:, 0])).tolist() == [0, 5]
    assert "every geometry is empty" in refusal(layer(points.loc[[0, 5]], name))


def test_each_member_of_a_multipoint_is_a_site(points, layer, read):
    groups = [shapely.MultiPoint(part) for part in np.split(xy(points), [1, 4])]
    path = layer(points[:3].set_geometry(groups, crs=28992))
    assert list(read(path).values) == list(np.repeat(points.zinc[:3], [1, 3, 8]))
    np.testing.assert_allclose(read(path, centroids=True).coords[1], xy(points)[1:4].mean(axis=0))


def test_heights_are_a_column(points, layer, read):
    raised = points.set_geometry(points.force_3d(np.arange(12.0)))
    assert "heights play no part" in notes(read(layer(raised)))
    assert list(read(layer(raised[["geometry"]], "b.gpkg")).values) == list(range(12))


def test_attributes_named_like_coordinates(points, layer, read):
    path = layer(points.assign(x=points.geometry.x, y=np.arange(12.0), lon=5.0, lat=51.0))
    np.testing.assert_array_equal(read(path).coords, xy(points))
    response = read(path, value="y")
    assert (response.coords.tolist(), list(response.values)) == (
        xy(points).tolist(),
        list(range(12)),
    )
    named = read(path, x="x", y="y")
    assert (list(named.coords[:, 1]), named.crs) == (list(range(12)), None)
    same = layer(points.assign(E=points.geometry.x, N=points.geometry.y), "b.gpkg")
    assert read(same, x="E", y="N").coord_unit == "m"


def test_columns_of_coordinates_beside_a_geometry(points, layer, read, sites, tmp_path):
    both = points.join(points.get_coordinates())
    both.drop(columns="geometry").to_csv(plain := tmp_path / "a.csv", index=False)
    assert read(layer(both, "a.parquet")).notes[1:] == ()
    found = read(path := layer(both.to_crs(4326), "a.parquet"))
    assert found.geographic and "places the rows, not 'x'" in notes(found)
    np.testing.assert_array_equal(sites(path, plain).coords, xy(points))
    empty = layer(both.set_geometry([None] * 12, crs=28992), "a.parquet")
    np.testing.assert_array_equal(read(empty).coords, xy(points))
    degrees = points.to_crs(4326).set_crs(None, allow_override=True)
    assert read(layer(degrees.assign(lon=degrees.geometry.x, lat=51), "a.parquet")).geographic


@pytest.mark.parametrize("packed", [False, True])
def test_several_layers_need_a_choice(packed, points, layer, zipped, read, refusal, sites):
    for name, frame in {"soil": points, "wells": points[:5]}.items():
        path = layer(frame, f"{name}.shp") if packed else layer(frame, layer=name)
    path = zipped("[sw]*.*") if packed else path
    assert all(word in refusal(path) for word in ("several layers", "'soil'", "'wells'", "--layer"))
    assert len(read(path, table="wells").values) == 5
    assert len(sites(path, path, table="soil", at_table="wells").coords) == 5


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson"])
def test_a_zip_is_read_as_its_content(name, points, layer, zipped, read):
    layer(points, name)
    found = read(zipped("a.*"))
    assert (found.coords.tolist(), found.coord_unit) == (xy(points).tolist(), "m")


def test_each_missing_part_of_a_shapefile_is_named(points, layer, read, refusal, sites):
    data, path = layer(points), layer(points, "b.shp")
    assert "pass its .shp" in refusal(path.with_suffix(".dbf"))
    path.with_suffix(".prj").unlink()
    assert read(path).crs is None and "no .prj" in notes(read(path))
    assert read(path, crs="EPSG:28992").coord_unit == "m"
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes()[:-30])
    assert "b.dbf is shorter" in refusal(path)
    layer(points[:5], "c.shp").with_suffix(".dbf").replace(table)
    assert "12 shapes, but its .dbf has 5 rows" in refusal(path)
    table.unlink()
    assert "no b.dbf" in refusal(path) and len(sites(path, data).coords) == 12
    path.with_suffix(".shx").unlink()
    assert "no b.shx" in refusal(path)


def test_names_do_not_matter(points, layer, read, tmp_path):
    layer(points.assign(place="Zürich"), "a.shp", encoding="cp1252")
    for file in list(tmp_path.iterdir()):
        file.rename(tmp_path / f"odd! v1.2{file.suffix.upper()}")
    found = read(tmp_path / "odd! v1.2.SHP", by="place")
    assert (found.coord_unit, found.group.names) == ("m", ["Zürich"])
    assert len(read(layer(points).rename(tmp_path / "a.dat")).values) == 12


def test_other_encodings_of_geoparquet(points, layer, read):
    native = layer(points, "a.parquet", geometry_encoding="geoarrow", write_covering_bbox=True)
    np.testing.assert_array_equal(read(native).coords, xy(points))
    table = pa.table({"zinc": points.zinc, "at": points.to_crs(4326).geometry.to_wkb()})
    geo = {"primary_column": "at", "columns": {"at": {"encoding": "WKB"}}}
    pyarrow.parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), native)
    assert read(native).geographic


def test_geojson_as_people_write_it(read, refusal):
    def feature(x, y, value):
        geometry = {"type": "Point", "coordinates": [x, y]}
        return json.dumps({"type": "Feature", "geometry": geometry, "properties": {"v": value}})

    lines = "\n".join([feature(5, 51, 1.5), feature(6, 52, "<2"), feature(7, 53, None)])
    found = read(gzip.compress(lines.encode("utf-8-sig")))
    assert (list(found.values), list(found.extras["below"])) == ([1.5, 2], [False, True])
    assert "--crs" in refusal(projected := feature(180_000, 330_000, 1))
    assert read(projected, crs="28992").coord_unit == "m"
    assert "not GeoJSON" in refusal('{"x": [1, 2]}')
    assert "damaged" in refusal(lines[:-9])
