"""Covariates from every kind of file, and at the sites to predict at."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rdata

from fieldfit import InputError
from fieldfit.observations.formats.tables import text
from fieldfit.observations.options import ReadOptions
from fieldfit.observations.sites import grid_sites, read_sites

WANTED = ("Height", "region", "wet", "lat")


def cells(labels):
    return [labels.names[code] if code >= 0 else None for code in labels.codes]


def with_column(*entries):
    return "x,y,value,c\n" + "".join(f"{i},{i % 3},{i}.5,{c}\n" for i, c in enumerate(entries))


@pytest.fixture(params=["rows", "bulk"])
def either_reader(request, monkeypatch):
    if request.param == "bulk":
        monkeypatch.setattr(text, "BULK_BYTES", 0)


@pytest.mark.parametrize("kind", ["csv", "semicolons", "parquet", "xlsx", "rds", "two files"])
def test_every_table_gives_the_same_covariates(kind, either_reader, table, read, tmp_path):
    table = table.assign(height=np.arange(12) * 2.5, wet=np.arange(12) % 2 == 0)
    table.loc[3, "height"], table.loc[5, "region"] = np.nan, None
    paths = [path := tmp_path / f"a.{kind}"]
    if kind == "two files":
        table[:7].to_csv(path)
        table[7:].to_parquet(tmp_path / "b")
        paths.append(tmp_path / "b")
    elif kind == "rds":
        rdata.write_rds(path, table.astype({"region": "category"}))
    elif kind == "semicolons":
        table.to_csv(path, sep=";", decimal=",")
    else:
        getattr(table, f"to_{kind.replace('xlsx', 'excel')}")(path)
    found, whole = read(*paths, covariates=WANTED), table.dropna()
    assert (found.value_name, found.dropped) == ("rain", {"no 'Height'": 1, "no 'region'": 1})
    assert list(found.covariates["Height"]) == list(whole["height"])
    assert list(found.covariates["lat"]) == list(whole["lat"])
    assert cells(found.covariates["region"]) == list(whole["region"])
    assert found.covariates["region"].names == ["São Paulo", "Zürich", "coast"]
    assert cells(found.covariates["wet"]) == [str(wet).lower() for wet in whole["wet"]]


def test_netcdf_covariates_are_spread_over_the_grid(read, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        for name, size in ("lon", 3), ("lat", 2):
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,))[:] = 10 + np.arange(size)
        file.createVariable("rain", "f8", ("lat", "lon"))[:] = np.arange(6).reshape(2, 3)
        height = file.createVariable("height", "i2", ("lon", "lat"), fill_value=-1)
        height[:] = [[0, 30], [10, -1], [20, 50]]
        height.scale_factor = 0.5
        cover = file.createVariable("cover", "i1", ("lat",))
        cover[:], cover.flag_values = [7, 2], [2, 7]
    found = read(path, covariates=("height", "cover"))
    assert list(found.covariates["height"]) == list(5 * found.values) == [0, 5, 10, 15, 25]
    assert cells(found.covariates["cover"]) == list("77722")


def test_numbers_are_classes_in_a_factor_or_when_asked(either_reader, read, refusal, tmp_path):
    content = with_column(10, 2, "NA", 2)
    assert cells(read(content, categorical=("c",)).covariates["c"]) == ["10", "2", "2"]
    frame = pd.DataFrame({"x": 1.0, "y": 2.0, "value": 3.0, "c": pd.Categorical(["10", "2"])})
    rdata.write_rds(path := tmp_path / "a.rds", frame)
    assert read(path, covariates=("c",)).covariates["c"].names == ["2", "10"]
    assert "--categorical c" in refusal(path, content, covariates=("c",))


def test_categories_typed_in_two_ways_get_a_note(read):
    assert (
        "both 'Clay.' and 'clay'" in read(with_column("clay", "Clay."), covariates=("c",)).notes[1]
    )


def test_none_is_a_category(either_reader, read):
    found = read(with_column("none", "lime", "NA", "n/k"), covariates=("c",), missing=("n/k",))
    assert cells(found.covariates["c"]) == ["none", "lime"]


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        (with_column(1, 2), "d", "no column 'd' (--covariate)"),
        (with_column("NA", ""), "c", "covariate 'c' is missing in every row"),
        (with_column(1, 2, "deep", 4), "c", "covariate 'c' is mostly numbers, but 'deep'"),
        (with_column(1, 2, -9999, 4), "c", "'c' is -9999 in 1 of 4 rows"),
        (with_column(1, 2), "value", "'value' is given two parts"),
    ],
)
def test_a_refusal_names_the_covariate(content, name, words, either_reader, refusal):
    assert words in refusal(content, value="value", covariates=(name,))


def test_a_declared_stand_in_drops_its_row(read):
    found = read(with_column(1, -9999, "inf", 4), covariates=("c",), missing=("-9999",))
    assert (list(found.covariates["c"]), found.dropped) == ([1, 4], {"no 'c'": 2})


def test_sites_are_coded_as_the_observations_are(read, tmp_path):
    options = ReadOptions(covariates=("x", "c"))
    data = read(with_column("b", "a", "3", "b"), covariates=options.covariates)
    (path := tmp_path / "at.csv").write_text("x,y,C\n5,1,3\n6,2,\n7,3,3\n")
    asked = read_sites(path, data, options).covariates
    assert (list(asked["x"]), cells(asked["c"])) == ([5, 6, 7], ["3", None, "3"])
    assert asked["c"].names == data.covariates["c"].names
    path.write_text("x,y,c\n5,1,z\n")
    with pytest.raises(InputError, match="covariate 'c' has the category 'z'"):
        read_sites(path, data, options)


def test_a_grid_knows_only_its_coordinates(read):
    sites = grid_sites(read(with_column(1, 5, 2), covariates=("y",)), 1)
    assert list(sites.covariates["y"]) == list(sites.coords[:, 1])
    with pytest.raises(InputError, match="covariate 'c' is not known on a --grid"):
        grid_sites(read(with_column(1, 5, 2), covariates=("c",)), 1)
