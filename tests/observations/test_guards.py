"""A file cannot make its reader open an address, or unpack more than the limits allow."""

import contextlib
import json
import socketserver
import sqlite3
import threading
import zipfile

import numpy as np
import pyproj
import pytest
import rasterio

from fieldfit import InputError
from fieldfit.observations import limits

CELLS = np.arange(12.0).reshape(3, 4)


@pytest.fixture
def address(monkeypatch):
    """That of a server of the test's own, which must get no call."""
    calls = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            calls.append(self.request.recv(200))

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socketserver.TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_address[1]}/a.tif"
        server.shutdown()
    assert calls == []


def virtual(address):
    source = f"<SimpleSource><SourceFilename>/vsicurl/{address}</SourceFilename></SimpleSource>"
    band = f'<VRTRasterBand dataType="Byte" band="1">{source}</VRTRasterBand>'
    return f'<VRTDataset rasterXSize="4" rasterYSize="3">{band}</VRTDataset>'


@pytest.mark.parametrize("name", ["a.vrt", "a.tif", "a.gpkg", "a.shp", "a.geojson", "a.asc"])
def test_xml_is_refused_under_any_name(name, address, refusal, zipped, tmp_path):
    layer = f'<OGRVRTLayer name="a"><SrcDataSource>{address}</SrcDataSource></OGRVRTLayer>'
    for text in virtual(address), f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>":
        (path := tmp_path / name).write_text(text)
        assert "is XML" in refusal(path)
        assert "is XML" in refusal(zipped(name))
        if name in ("a.vrt", "a.tif", "a.asc"):
            assert "is XML" in refusal("x,y,v\n1,2,3\n", covariates=(str(path),))


def test_a_link_in_geojson_is_not_followed(address, read, refusal):
    link = {"type": "link", "properties": {"href": address, "type": "proj4"}}
    point = {"type": "Point", "coordinates": [5, 51], "crs": link}
    feature = {"type": "Feature", "geometry": point, "properties": {"v": 1}}
    text = json.dumps({"type": "FeatureCollection", "crs": link, "features": [feature]})
    assert "link, which is not followed" in refusal(text)
    assert read(text, crs="4326").geographic


def test_what_lies_beside_a_tiff_is_not_followed(address, tiff, read, refusal, tmp_path):
    path, overview = tiff(CELLS), {"OVERVIEW_FILE": f"/vsicurl/{address}"}
    (tmp_path / "a.tif.ovr").write_text(virtual(address))
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset><SRS>{address}</SRS></PAMDataset>")
    tiff(np.ones((3, 4), "uint8"), "a.tif.msk", overviews=overview)
    with rasterio.open(tmp_path / "a.tif.msk", "r+") as mask:
        mask.update_tags(INTERNAL_MASK_FLAGS_1=2)
    assert len(read(path).values) == 12
    item = (
        f'<Metadata domain="OVERVIEWS"><MDI key="overview_file">/vsicurl/{address}</MDI></Metadata>'
    )
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{item}</PAMDataset>")
    assert "names another file" in refusal(path)
    assert "names another file" in refusal(tiff(CELLS, "b.tif", overviews=overview))
    (tmp_path / "a.tif.msk").write_text(virtual(address))
    assert "is not a TIFF" in refusal(path)


def test_a_geopackage_cannot_draw_on_other_files(address, points, layer, refusal):
    with contextlib.closing(sqlite3.connect(path := layer(points))) as database:
        database.execute(
            f"CREATE VIEW b AS SELECT gdal_get_pixel_value('{address}', 1, 'pixel', 0, 0)"
        )
    assert "draws on other files" in refusal(path)


def test_a_grid_of_shifts_is_not_fetched(address, read):
    system = f"+proj=utm +zone=31 +ellps=intl +nadgrids={address}"
    pyproj.network.set_network_enabled(True)
    try:
        with contextlib.suppress(InputError):
            read("x,y,v\n690000,5650000,1\n", "lon,lat,v\n5,51,2\n", crs=system)
        assert pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(None)


def test_sizes_are_refused_before_anything_is_unpacked(refusal, tmp_path, monkeypatch):
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine.scale(1e-4), "dtype": "uint8"}
    empty = {"tiled": True, "blockxsize": 4096, "blockysize": 4096, "sparse_ok": True}
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", 50_000, 50_000, 1, **place, **empty).close()
    assert "2,500,000,000 pixels is beyond" in refusal(tmp_path / "a.tif")
    header = "ncols 50000\nnrows 50000\nxllcorner 0\nyllcorner 0\ncellsize 1\n1\n"
    assert "2,500,000,000 pixels is beyond" in refusal(header)
    monkeypatch.setattr(limits, "ANY_PACKING_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.shp", bytes(1_000_000))
    assert "1,000,000 unpacked bytes is beyond" in refusal(tmp_path / "a.zip")


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.parquet"])
def test_features_count_as_rows(name, points, layer, refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 11)
    assert "12 rows is beyond the limit" in refusal(layer(points, name))
