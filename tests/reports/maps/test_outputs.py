import json
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import shapely
from matplotlib.image import imread

from fieldfit.platform.maps.folder import _mapped_parameters, map_files
from fieldfit.reports.maps.layers import fit_scale

FIXTURE = Path(__file__).parents[2] / "fixtures" / "cells-v1.parquet"


def provenance(path):
    return json.loads(pq.read_schema(path).metadata[b"fieldfit"])


def test_parquet_holds_the_cells_and_their_origin(globe):
    folder, cells = globe
    table = pq.read_table(folder / "cells.parquet")
    pd.testing.assert_frame_equal(
        table.to_pandas().drop(columns=["flags", "geometry"]), cells.drop(columns="flags")
    )
    assert table["flags"].to_pylist() == cells["flags"].tolist()
    assert table["range"].null_count == 49
    made = provenance(folder / "cells.parquet")
    assert (made["model"], made["resolution"]) == ("models:/quickstart/3", 5)
    assert (made["sources"], made["dropped"]) == (["swath.nc"], {"low quality": 1234})
    assert made["units"] == {"range": "km", "sd": "K", "noise_sd": "K"}


def test_the_stored_format_is_unchanged_even_with_no_estimates(globe, no_estimates):
    for folder, _ in (globe, no_estimates):
        path = folder / "cells.parquet"
        *released, added = pq.read_schema(path)
        assert (released, added.name) == (list(pq.read_schema(FIXTURE)), "geometry")
        assert provenance(path).keys() == provenance(FIXTURE).keys()
        assert provenance(path)["format_version"] == provenance(FIXTURE)["format_version"]


def test_geojson_follows_rfc_7946(globe):
    folder, _ = globe
    collection = json.loads((folder / "cells.geojson").read_text(), parse_constant=pytest.fail)
    rows = pq.read_table(folder / "cells.parquet").drop_columns("geometry").to_pylist()
    assert [feature["properties"] for feature in collection["features"]] == rows
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in collection["features"]]
    assert {shape.geom_type for shape in shapes} == {"Polygon", "MultiPolygon"}
    for shape, row in zip(shapes, rows, strict=True):
        assert shape.is_valid
        assert all(part.exterior.is_ccw for part in shapely.get_parts(shape))
        assert shape.intersects(shapely.Point(row["lon"], row["lat"]))
        assert np.abs(shape.bounds).max() <= 180


def test_a_gis_reads_cells_that_tile_the_globe(globe, no_estimates):
    folder, cells = globe
    for read, name in (
        (geopandas.read_file, "cells.gpkg"),
        (geopandas.read_parquet, "cells.parquet"),
    ):
        layer = read(folder / name)
        assert layer.crs.to_epsg() == 4326 and layer.is_valid.all()
        assert shapely.intersects_xy(layer.geometry, cells["lon"], cells["lat"]).all()
        assert shapely.area(layer.geometry).sum() == pytest.approx(360 * 180, rel=1e-3)
        np.testing.assert_array_equal(layer["range"], cells["range"])
        assert read(no_estimates[0] / name)["range"].isna().all()
    flags = geopandas.read_file(folder / "cells.gpkg")["flags"]
    assert list(flags) == [";".join(each) for each in cells["flags"]]


def test_pictures_show_coloured_cells(globe, pacific):
    for folder, _ in (globe, pacific):
        for name in ("range", "sd", "noise_sd"):
            colourful = np.ptp(imread(folder / f"map_{name}.png")[..., :3], axis=2) > 0.15
            assert colourful.mean() > 0.2  # the colour bars alone fill under 5%


def test_an_outlier_does_not_flatten_the_colours():
    scale = fit_scale(np.append(np.linspace(1, 2, 200), [1e6, np.nan]), "viridis")
    assert 1 <= scale.low < scale.high <= 2
    assert not scale.log


@pytest.mark.parametrize("values", [[3.0], [0.0, 0.0], [np.nan], [1, 11], [-1, 5], [1e-9, 1e9]])
def test_every_scale_has_readable_ticks(values):
    scale = fit_scale(np.array(values), "viridis")
    assert scale.low < scale.high
    assert 2 <= len(scale.ticks) <= 8


def test_counts_are_integers_and_the_table_names_its_pictures(directed):
    folder, _ = directed
    table = folder / "cells.parquet"
    assert str(pq.read_schema(table).field("n_outliers").type) == "int64"
    features = json.loads((folder / "cells.geojson").read_text())["features"]
    assert {repr(feature["properties"]["n_outliers"]) for feature in features} == {"25", "None"}
    units = provenance(table)["units"]
    assert (units["angle"], units["beta_intercept"]) == ("degrees", "K")
    written = {path.name for path in folder.iterdir()}
    assert written == set(map_files(_mapped_parameters(table)))
    assert written & {"map_outliers.png", "map_beta_intercept.png"} == {"map_outliers.png"}
