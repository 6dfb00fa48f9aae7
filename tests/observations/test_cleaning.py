"""Stand-ins, impossible places, replicates, limits and the trend."""

import netCDF4
import numpy as np
import pytest

from fieldfit import InputError
from fieldfit.observations import limits
from fieldfit.observations.clusters import Clusters
from fieldfit.observations.formats.tables import text
from fieldfit.observations.trend import remove_latitude_trend


def with_values(*values):
    return "x,y,value\n" + "".join(f"{i},{i % 3},{value}\n" for i, value in enumerate(values))


@pytest.mark.parametrize(
    "stand_in",
    ["-9999", "-999.9", "-99", "9999", "-99999.99", "-32768", "-2147483648", "9.96921e+36"],
)
def test_a_stand_in_is_refused_until_it_is_settled(stand_in, read, refusal):
    content = with_values(12.5, stand_in, 14, 19)
    assert "1 of 4 rows, which looks like a stand-in" in refusal(content)
    assert f"--missing {stand_in} " in refusal(content)
    assert list(read(content, missing=(stand_in,)).values) == [12.5, 14, 19]
    assert read(content, missing=("none",)).values[1] == float(stand_in)


@pytest.mark.parametrize("values", [(10, 9999, 8000), (-10_500, -9999, 40)])
def test_a_stand_in_that_could_be_a_value_is_pointed_out(values, read):
    found = read(with_values(*values))
    assert tuple(found.values) == values
    assert f"--missing {values[1]}" in found.notes[-1]


@pytest.mark.parametrize("values", [(1e6, 1e6), (1e9, 1e9), (1, 2, 1e4), (1, 2, 1e7)])
def test_a_round_number_is_no_stand_in(values, read):
    assert len(read(with_values(*values)).notes) == 1


def test_nines_among_their_like_are_values(read):
    assert len(read(with_values(998, 999, 1013)).notes) == 1


def test_a_stand_in_among_coordinates(read, refusal):
    content = "lon,lat,value\n10,50,1\n-999,51,2\n12,52,3\n"
    assert "'lon' is -999" in refusal(content)
    assert read(content, missing=("-999",)).dropped == {"missing coordinates": 1}


def test_impossible_degrees_are_reported(read, refusal):
    swapped = "lon,lat,value\n35,139.7,1\n36,80,2\n"
    assert "impossible latitude in 1 of 2 rows, such as 139.7" in refusal(swapped)
    assert "--x and --y" in refusal("lon,lat,value\n500000,10,1\n")
    assert read(swapped, x="lon", y="lat").coords[0, 1] == 139.7


def test_longitudes_wrap_and_repeated_sites_are_kept(read):
    found = read("lon,lat,value\n-170,90,1\n190,90,2\n550,90,3\n180,-90,4\n")
    assert found.coords.tolist() == [[-170, 90]] * 3 + [[-180, -90]]


def test_replicates_become_rows_with_gaps_and_repeats(read):
    content = "x,y,value,year\n0,0,1,a\n1,0,2,a\n1,0,3,b\n1,0,4,b\n"
    data = read(content, replicate="year").data()
    assert data.coords.tolist() == [[0, 0], [1, 0], [1, 0]]
    np.testing.assert_array_equal(data.values, [[1, 2, np.nan], [np.nan, 3, 4]])


def test_a_group_with_no_usable_row_is_still_listed(read):
    found = read("x,y,value,g\n0,0,NA,b\n1,0,2,a\n", by="g")
    assert [(name, data.values.size) for name, data in found.groups()] == [("b", 0), ("a", 1)]


def test_a_huge_grid_is_refused_from_its_header(refusal, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "huge.nc", "w") as file:
        for name in ("lon", "lat"):
            file.createDimension(name, 100_000)
            file.createVariable(name, "f4", (name,))
        file.createVariable("sst", "f4", ("lat", "lon"), chunksizes=(100, 100))
    assert "10,000,000,000 rows is beyond the limit of 500,000,000" in refusal(path)


def test_each_reader_keeps_to_the_row_limit(table, refusal, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MAX_ROWS", 11)
    table.to_parquet(tmp_path / "a.parquet")
    assert "limit of 11" in refusal(tmp_path / "a.parquet")
    assert "limit of 11" in refusal(table.to_csv())
    assert "limit of 11" in refusal(table[:6].to_csv(), table[6:].to_csv())
    monkeypatch.setattr(text, "BULK_BYTES", 0)
    assert "limit of 11" in refusal(table.to_csv())


def test_limits_on_groups_cells_and_replicates(table, read, refusal, monkeypatch):
    for name in ("MAX_GROUPS", "MAX_CLUSTERS", "MAX_REPLICATE_ENTRIES"):
        monkeypatch.setattr(limits, name, 2)
    assert "3 groups is beyond the limit" in refusal(table.to_csv(), by="region")
    with pytest.raises(InputError, match="lower --resolution"):
        Clusters(read(table.to_csv()), 5)
    with pytest.raises(InputError, match="36 replicates x sites"):
        read(table.to_csv(), replicate="region").data()


@pytest.mark.parametrize(("centre", "spread"), [(0, 80), (60, 1e-3)])
def test_the_trend_is_the_least_squares_quadratic(centre, spread):
    rng = np.random.default_rng(1)
    scaled = rng.uniform(-1, 1, 500)
    values = 290 + 3 * scaled - 20 * scaled**2 + rng.normal(size=500)
    expected = values - np.polynomial.Polynomial.fit(scaled, values, 2)(scaled)
    residuals = remove_latitude_trend(centre + spread * scaled, values)
    np.testing.assert_allclose(residuals, expected, atol=1e-8)  # 60 ± 0.001 keeps 11 digits


@pytest.mark.parametrize(
    ("lat", "expected"), [([5, 5, 5, 5], [-3, -1, 1, 3]), ([5, 5, 7, 7], [-1, 1, -1, 1])]
)
def test_the_trend_with_too_few_latitudes_for_a_quadratic(lat, expected):
    residuals = remove_latitude_trend(np.array(lat, float), np.array([1.0, 3, 5, 7]))
    np.testing.assert_allclose(residuals, expected, atol=1e-12)
