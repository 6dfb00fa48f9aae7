"""Rasters as observations, as sites and as covariates."""

import numpy as np
import pytest
import rasterio
import xarray

from fieldfit import InputError
from fieldfit.observations.sites import grid_sites

CELLS = np.arange(12.0).reshape(3, 4) + 0.5
ASCII = (
    "NCOLS 3\nnrows 2\nxllcorner 10\nyllcenter 21\ncellsize 2\nNODATA_value -9999\n"
    "1 2 -9999\n4 5.5 6\n"
)
GSLIB = "Wells 2\n3\nXlocation\nYlocation    metres\nPorosity\n 1.0 4.0 0.25\n 2.0 5.0 0.5D+00\n"


@pytest.mark.parametrize(
    "transform",
    [
        (100, 0, 180_000, 0, -100, 330_300),
        (10, 0, 180_000, 0, 20, 330_000),
        (8, 6, 180_000, 6, -8, 330_000),
    ],
)
def test_cells_lie_where_gdal_puts_them(transform, tiff, read, sites):
    path = tiff(np.where(CELLS == 5.5, -1, CELLS), transform=transform, nodata=-1)
    with rasterio.open(path) as file:
        centres = np.array([file.xy(row, column) for row, column in np.ndindex(3, 4)])
    found, every = read(path), sites(path, path)
    np.testing.assert_allclose(found.coords, np.delete(centres, 5, axis=0))
    assert (list(found.values), found.dropped) == (list(np.delete(CELLS, 5)), {"no data": 1})
    np.testing.assert_allclose(every.coords, centres)
    assert (every.grid.shape, every.grid.transform) == ((3, 4), transform)
    assert list(every.grid.cells_at(centres)) == list(range(12))


@pytest.mark.parametrize("internal", [True, False])
def test_scale_offset_nodata_and_mask(internal, tiff, read):
    stored = np.arange(12, dtype="int16").reshape(3, 4)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal):
        path = tiff(stored, nodata=0, mask=stored < 10, scales=[0.5], offsets=[270], units=["K"])
    found = read(path, missing=("1",))
    assert (list(found.values), found.value_unit) == (list(270 + np.arange(2, 10) / 2), "K")


def test_bands_go_by_number_or_description(tiff, read, refusal, sites):
    path = tiff([CELLS, 2 * CELLS, CELLS // 6], descriptions=["rain", "height", None])
    assert list(read(path).values) == list(CELLS.flat) and "'height'" in read(path).notes[1]
    for value in "2", "height", "Band 2":
        found = read(path, value=value)
        assert (found.value_name, list(found.values)) == ("height", list(2 * CELLS.ravel()))
    assert "has no band '4'" in refusal(path, value="4")
    flags = {"covariates": ("1",), "categorical": ("band_3",)}
    found = read(path, **flags)
    assert (found.value_name, found.covariates["band_3"].names) == ("height", ["0", "1"])
    assert list(sites(path, path, **flags).covariates["rain"]) == list(CELLS.flat)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_tiff_with_no_georeference_is_in_pixels_unless_files_beside_it_tell(tiff, read):
    found = read(path := tiff(CELLS, transform=None, crs=None))
    assert found.coords[5].tolist() == [1.5, 1.5] and "no georeference" in found.notes[1]
    path.with_suffix(".tfw").write_text("10\n0\n0\n-10\n105\n95\n")
    assert read(path).coords[5].tolist() == [115, 85]


def test_an_ascii_grid_with_and_without_its_system(read, tmp_path):
    (path := tmp_path / "a.asc").write_text(ASCII)
    found = read(path)
    assert found.coords.tolist() == [[11, 23], [13, 23], [11, 21], [13, 21], [15, 21]]
    assert list(found.values) == [1, 2, 4, 5.5, 6] and "no .prj" in found.notes[1]
    assert read(path, lon="x", lat="y").geographic and read(path, crs="4326").geographic
    path.with_suffix(".prj").write_text(rasterio.CRS.from_epsg(4326).to_wkt(version="WKT1_ESRI"))
    assert read(path).geographic
    path.with_suffix(".prj").write_text("Projection UTM\nZone 31\nDatum WGS84\nUnits METERS\n")
    assert read(path).coord_unit == "m"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ASCII.replace("5.5", "5.5x"), "line 8: '5.5x' is not a number"),
        (ASCII[:-2], "has 5 cells"),
        (ASCII + "7", "line 9 goes on"),
        (ASCII.replace("cellsize 2\n", ""), "no usable cellsize"),
        (GSLIB + "3.0 6.0\n", "line 8 has 2 fields"),
        ("Grid\n1 2 2 1\nk\n1\n2\n3\n", "fewer rows than its grid"),
    ],
)
def test_damaged_text_is_refused(text, words, refusal):
    assert words in refusal(text)


def test_gslib_points_and_grids(read):
    found = read(GSLIB)
    assert (found.coords.tolist(), list(found.values)) == ([[1, 4], [2, 5]], [0.25, 0.5])
    found = read("Grid\n1 2 2 1 10 20 0 5 4 1\nk\n1\n2\n3\n4\n")
    assert found.coords.tolist() == [[10, 20], [15, 20], [10, 24], [15, 24]]


def test_a_table_that_starts_with_numbers_is_not_gslib(read):
    assert list(read("2 wells\nwell x y v\nA 1 2 3\nB 4 5 6\n").values) == [3, 6]
    assert list(read("id x y v w\n1 1 2 3 a\n2 4 5 6 b\n3 7 8 9 c\n").values) == [3, 6, 9]


def test_a_step_gives_a_grid_in_the_order_of_its_rows(points, layer, read):
    found = grid_sites(read(layer(points)), 50)
    np.testing.assert_allclose(found.grid.centres(), found.coords)


@pytest.mark.parametrize("order", [("y", "x"), ("x", "y")])
def test_a_projected_netcdf_grid_in_km(order, points, layer, read, sites, tmp_path):
    km = {"units": "km"}
    axes = {"x": ("x", [690.0, 691, 692, 693], km), "y": ("y", [5650.0, 5649, 5648], km)}
    utm = {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": 3,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": 500,
    }
    field = xarray.DataArray(CELLS, axes, ("y", "x"), attrs={"grid_mapping": "utm"})
    xarray.Dataset({"rain": field.transpose(*order), "utm": ((), 0, utm)}).to_netcdf(
        path := tmp_path / "a.nc"
    )
    assert read(path).coord_unit == "km"
    found = sites(path, layer(points))
    np.testing.assert_allclose(found.grid.centres(), found.given)
    first = points[:1].set_geometry(points[:1].geometry.from_xy([690e3], [5650e3], crs=32631))
    np.testing.assert_allclose(found.coords[:1], first.to_crs(28992).get_coordinates(), atol=0.01)


def test_columns_in_km_meet_a_covariate_in_metres(tiff, read):
    found = read("x_km,y_km,v\n180.15,330.15,1\n", covariates=(str(tiff(CELLS)),))
    assert list(found.covariates["a"]) == [CELLS[1, 1]]


def test_a_mapping_of_degrees_does_not_describe_metres(read, tmp_path):
    axes = {name: (name, np.arange(n), {"units": "m"}) for name, n in [("y", 3), ("x", 4)]}
    field = xarray.DataArray(CELLS, axes, ("y", "x"), attrs={"grid_mapping": "datum"})
    datum = (), 0, {"grid_mapping_name": "latitude_longitude"}
    xarray.Dataset({"rain": field, "datum": datum}).to_netcdf(tmp_path / "a.nc")
    assert read(tmp_path / "a.nc").coord_unit == "m"


@pytest.mark.parametrize("code", [28992, 4326, 3857])
def test_a_covariate_is_the_cell_under_each_site(code, points, layer, tiff, read, sites):
    raster = tiff([CELLS, np.where(CELLS == 8.5, np.nan, -CELLS)], "height.tif")
    with rasterio.open(raster) as file:
        truth = np.array(list(file.sample(points.get_coordinates().to_numpy())))
    path = layer(points.to_crs(code))
    assert list(read(path, covariates=(str(raster),)).covariates["height"]) == list(truth[:, 0])
    flags = {"covariates": (f"depth={raster}:2",)}
    found = read(path, **flags)
    assert (list(found.covariates["depth"]), found.dropped) == (
        list(truth[3:, 1]),
        {"no 'depth'": 3},
    )
    np.testing.assert_array_equal(sites(path, path, **flags).covariates["depth"], truth[:, 1])


def test_covariates_on_a_grid_and_in_the_gaps_of_a_raster(tiff, read, refusal, sites):
    gaps = tiff(np.where(CELLS > 9, np.nan, CELLS**2))
    flags = {
        "covariates": (str(tiff(CELLS, "h.tif")),),
        "categorical": (str(tiff(CELLS // 6, "soil.tif")),),
    }
    found = sites(gaps, gaps, **flags).covariates
    assert (list(found["h"]), list(found["soil"].codes)) == (list(CELLS.flat), [0] * 6 + [1] * 6)
    grid = grid_sites(read(gaps, **flags), 50)
    assert list(grid.covariates["h"][(grid.coords == [180_150, 330_150]).all(axis=1)]) == [5.5]
    far = tiff(CELLS, "far.tif", transform=(2, 0, 0, 0, -2, 0))
    assert "no observation lies on a cell" in refusal(gaps, covariates=(str(far),))
    assert "nor is there such a raster" in refusal(gaps, covariates=("absent.tif",))
    with pytest.raises(InputError, match="has no band 'h'"):
        sites(gaps, tiff([CELLS, CELLS], "two.tif", descriptions=["v", "h"]), covariates=("h",))


def test_a_covariate_from_netcdf_with_other_longitudes(read, tmp_path):
    axes = {"lat": [10.0, 11, 12], "lon": [358.0, 359, 360, 361]}
    xarray.Dataset({"a": (("lat", "lon"), CELLS), "b": (("lat", "lon"), -CELLS)}, axes).to_netcdf(
        path := tmp_path / "a.nc"
    )
    found = read("lon,lat,v\n-1.9,10.2,1\n0.8,11.6,2\n", covariates=(f"{path}:b",))
    assert list(found.covariates["b"]) == [-0.5, -11.5]
