"""Public data sets, against counts made independently."""

import numpy as np
import pytest

from fieldfit.observations.clusters import Clusters
from fieldfit.observations.traits import Traits


def repeats(found):
    return len(found.coords) - len(np.unique(found.coords, axis=0))


@pytest.mark.parametrize(
    ("name", "flags", "count"),
    [
        ("viirs_brazil_malvinas.csv", {}, 15_607),
        ("ghrsst_modis_terra.nc", {}, 314_120),
        ("ghrsst_amsr2.nc", {}, 32_609),
        ("argo2016.RData", {"value": "temp100"}, 32_436),
        ("bcsd_1999.nc", {"value": "tas", "replicate": "time"}, 24_960),
        ("airs_co2_may2003.parquet", {}, 209_631),
        ("heaton_simulated.parquet", {"value": "MaskTemp"}, 105_569),
    ],
)
def test_every_usable_row_lands_in_one_cell(name, flags, count, shared, read):
    found = read(shared / "data" / name, **flags)
    assert len(found.values) == Clusters(found, 5).table["n_cell"].sum() == count
    assert -180 <= found.coords[:, 0].min() < found.coords[:, 0].max() < 180


@pytest.mark.parametrize(
    "name", ["argo2016.RData", "heaton_simulated.parquet", "swiss_rainfall_maxima.csv"]
)
def test_files_with_several_measurements_ask_for_one(name, shared, refusal):
    assert refusal(shared / "data" / name).endswith("name them with --value")


def test_viirs_is_the_same_from_text_and_from_r(shared, read):
    text, r = (read(shared / f"data/viirs_brazil_malvinas.{x}", by="type") for x in ("csv", "rda"))
    np.testing.assert_allclose(text.coords, r.coords, rtol=1e-12)
    np.testing.assert_allclose(text.values, r.values, rtol=1e-12)
    assert {name: data.values.size for name, data in r.groups()} == {"train": 7713, "test": 7894}
    assert repeats(text) == 29


def test_ghrsst_screening(shared, read):
    modis = read(shared / "data/ghrsst_modis_terra.nc")
    assert modis.dropped["outside the valid range"] == 437_963 - 314_120
    assert 260 < modis.values.min() < modis.values.max() < 325
    assert len(read(shared / "data/ghrsst_amsr2.nc", min_quality=0).values) == 105_536


def test_olinda_is_a_projected_raster(shared, read):
    found = read(shared / "data/olinda_dem.tif")
    assert (len(found.values), found.coord_unit, found.geographic) == (111 * 111, "m", False)


def test_swiss_years_are_replicates(shared, read):
    found = read(shared / "data/swiss_rainfall_maxima.csv", value="rain_mm", replicate="year")
    assert found.data().values.shape == (47, 79)
    assert (found.coord_unit, found.value_unit) == ("km", "mm")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("named_by_units.nc", {}),
        ("null_island.csv", {}),
        ("pasted_twice.csv", {}),
        ("quality_column.csv", {"min_quality": 4}),
        ("radians.nc", {}),
        ("signed_bytes.nc", {}),
        ("status_flag.nc", {}),
        ("transect.csv", {"x": "x"}),
    ],
)
def test_a_faulty_file_reads_as_its_clean_twin(name, flags, shared, read):
    found = read(shared / "faults" / name, **flags)
    twin = read((shared / "faults/clean" / name).with_suffix(".csv"))
    assert (twin.notes[1:], twin.dropped) == ((), {})
    np.testing.assert_allclose(found.coords, twin.coords, atol=1e-4)
    np.testing.assert_allclose(found.values, twin.values, atol=1e-4)


def test_files_of_counts_and_limits_are_read_as_they_are(shared, read):
    events, successes = (Traits(counted=True, takes_extras=(e,)) for e in ("exposure", "trials"))
    folder = shared / "data"
    island = read(folder / "rongelap.RData", traits=events, value="data", exposure="units.m")
    assert (len(island.values), island.values[0], island.extras["exposure"][0]) == (157, 75, 300)
    worms = read(folder / "loaloa.rdata", traits=successes, value="NO_INF", trials="NO_EXAM")
    assert (len(worms.values), worms.extras["trials"][0], worms.geographic) == (197, 162, True)
    road = read(folder / "missouri_dioxin.rda", value="TCDD", below="cens")
    assert (len(road.values), road.extras["below"].sum()) == (127, 55)
