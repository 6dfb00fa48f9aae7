import zipfile

import numpy as np
import pandas as pd
import pytest

from fieldfit import InputError
from fieldfit.observations.reading import ReadOptions, read_observations
from fieldfit.observations.sites import read_sites
from fieldfit.observations.traits import ANY_MODEL


@pytest.fixture
def table():
    """Twelve clean rows, whose values have thousands and decimals."""
    i = np.arange(12)
    return pd.DataFrame(
        {
            "lon": (-51.5607 + 0.37 * i).round(4),
            "lat": (-38.26 + 0.11 * i**2).round(2),
            "rain": (1289.94 - 131.3 * i).round(2),
            "region": ["São Paulo", "Zürich", "coast"] * 4,
        }
    )


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read paths, or text or bytes that are first written to a file."""
    scratch = tmp_path_factory.mktemp("read")

    def read_them(*sources, traits=ANY_MODEL, **flags):
        paths = list(sources)
        for index, source in enumerate(sources):
            if isinstance(source, str | bytes):
                paths[index] = scratch / f"{index}.csv"
                paths[index].write_bytes(source.encode() if isinstance(source, str) else source)
        return read_observations(paths, ReadOptions(**flags), traits)

    return read_them


@pytest.fixture(scope="session")
def refusal(read):
    """The one line with which reading is refused."""

    def message(*sources, **flags):
        with pytest.raises(InputError) as caught:
            read(*sources, **flags)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return message


@pytest.fixture
def reads_as_table(read, table):
    """Assert that the sources give the rows of `table`, to the bit, with their regions."""

    def check(*sources, **flags):
        found = read(*sources, by="region", **flags)
        np.testing.assert_array_equal(found.coords, table[["lon", "lat"]])
        np.testing.assert_array_equal(found.values, table["rain"])
        assert [found.group.names[code] for code in found.group.codes] == list(table["region"])
        assert found.geographic
        return found

    return check


@pytest.fixture(scope="session")
def sites():
    """The sites of one file, for the observations of another."""

    def read_them(at, data, **flags):
        options = ReadOptions(**flags)
        return read_sites(at, read_observations([data], options), options)

    return read_them


@pytest.fixture
def points():
    """Twelve sites near the Meuse, in the Dutch grid."""
    import geopandas

    i = np.arange(12)
    places = geopandas.points_from_xy(180_010 + 31.0 * i, 330_020 + 2.0 * i**2)
    return geopandas.GeoDataFrame({"zinc": 100.5 + 7 * i}, geometry=places, crs=28992)


@pytest.fixture
def layer(tmp_path):
    """Write a GeoDataFrame in the format that its name says."""

    def write(frame, name="a.gpkg", **options):
        path = tmp_path / name
        (frame.to_parquet if name.endswith(".parquet") else frame.to_file)(path, **options)
        return path

    return write


@pytest.fixture
def tiff(tmp_path):
    """Write bands as a GeoTIFF. By default its cells of 100 m hold `points`."""
    import rasterio

    def write(bands, name="a.tif", transform=(100, 0, 180_000, 0, -100, 330_300), **options):
        bands = np.array(bands, ndmin=3)
        about = {
            key: options.pop(key)
            for key in ("descriptions", "scales", "offsets", "units")
            if key in options
        }
        mask, tags = options.pop("mask", None), options.pop("overviews", {})
        options = {
            "crs": "EPSG:28992",
            "transform": transform and rasterio.Affine(*transform),
        } | options
        shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
        with rasterio.open(
            tmp_path / name, "w", "GTiff", dtype=bands.dtype, **shape, **options
        ) as file:
            file.write(bands)
            file.update_tags(ns="OVERVIEWS", **tags)
            for key, each in about.items():
                setattr(file, key, each)
            if mask is not None:
                file.write_mask(mask)
        return tmp_path / name

    return write


@pytest.fixture
def zipped(tmp_path):
    """Pack the files that match a pattern, inside a folder."""

    def pack(pattern):
        with zipfile.ZipFile(tmp_path / "packed.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for file in tmp_path.glob(pattern):
                archive.write(file, f"folder/{file.name}")
                archive.writestr(f"__MACOSX/folder/._{file.name}", "")
        return tmp_path / "packed.zip"

    return pack
