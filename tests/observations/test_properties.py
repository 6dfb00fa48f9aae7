"""Seeded property tests of the readers. PROPERTY_EFFORT=100 runs 100 times as many examples."""

import contextlib
import csv
import io
import os
from functools import partial

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rdata
import xarray
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from fieldfit import InputError
from fieldfit.observations.formats.tables import text
from fieldfit.observations.records import widen
from fieldfit.observations.screening.rules import Screen

EFFORT = int(os.environ.get("PROPERTY_EFFORT", 1))
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120 * EFFORT)
seeded = settings(seeded, suppress_health_check=[HealthCheck.too_slow])  # on a busy core
numbers = st.floats(-1e9, 1e9) | st.integers(-5000, 5000) | st.decimals(-999, 999, places=3)
names = st.text("abÉß漢 ,;|\t\"'#=1.", min_size=1, max_size=6).filter(lambda s: s == s.strip())
tables = st.lists(st.tuples(numbers, numbers, numbers, names), min_size=1, max_size=8)


def outcome(read, content, bulk, **flags):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BULK_BYTES", 0 if bulk else 1 << 30)
        found = read(content, missing=("none",), **flags)
    labels = found.group and [found.group.names[code] for code in found.group.codes]
    return np.column_stack([found.coords, found.values]).tolist(), labels


@seeded
@given(
    rows=tables,
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "Survey 12, 2024\n\n", "# x and y in m\n"]),
    order=st.permutations(range(4)),
    bulk=st.booleans(),
)
def test_any_dialect_is_read_exactly_or_asks_for_the_mark(
    read, rows, separator, mark, ending, encoding, title, order, bulk
):
    lines = [["X", "y", "Value", "g"]]
    lines += [[*(str(n).replace(".", mark) for n in row[:3]), row[3]] for row in rows]
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, lineterminator=ending)
    writer.writerows([line[i] for i in order] for line in lines)
    content = (title.replace("\n", ending) + stream.getvalue()).encode(encoding)
    expected = [[float(n) for n in row[:3]] for row in rows], [row[3] for row in rows]
    try:
        found = outcome(read, content, bulk, by="g")
    except InputError as error:
        assert "--decimal" in str(error)
        found = outcome(read, content, bulk, by="g", decimal=mark)
    assert found == expected


@seeded
@given(
    st.lists(st.tuples(st.integers(0, 60), st.sampled_from(list(',;"\n\r #.-e5\0é'))), max_size=4)
)
@example([(54, '"')])
def test_after_any_typo_both_readers_agree_or_refuse(read, typos):
    content = "x,y,value,g\n1.5,2,3.25,a\n4,5.5,6,b\n7,8,9.5,a\n10,11,12,b\n"
    for place, character in typos:
        content = content[:place] + character + content[place:]
    outcomes = []
    for bulk in (False, True):
        with contextlib.suppress(InputError):
            outcomes.append(outcome(read, content, bulk, by="g"))
    assert outcomes == [] or outcomes == [outcomes[0]] * 2


@seeded
@given(st.lists(st.tuples(*[st.floats(-1e12, 1e12, width=64)] * 3), min_size=1, max_size=8))
def test_parquet_keeps_every_bit(read, rows):
    content = pd.DataFrame(rows, columns=["x", "y", "value"]).to_parquet()
    assert outcome(read, content, bulk=False)[0] == [list(row) for row in rows]


@seeded
@given(st.lists(st.tuples(*[st.integers(0, 2)] * 3), min_size=1, max_size=30), st.randoms())
def test_widening_loses_nothing_and_ignores_row_order(rows, random):
    long = np.column_stack([rows, np.arange(len(rows))]).astype(float)  # x, y, replicate, value
    coords, (wide,) = widen(long[:, :2], [long[:, 3]], long[:, 2])
    replicates = np.unique(long[:, 2])
    back = [[*coords[j], replicates[i], wide[i, j]] for i, j in np.argwhere(~np.isnan(wide))]
    assert sorted(back) == sorted(long.tolist())
    long = long[random.sample(range(len(long)), len(long))]
    np.testing.assert_array_equal(widen(long[:, :2], [long[:, 3]], long[:, 2])[1][0], wide)


def write_text(path, table):
    table.to_csv(path, index=False)


def write_gzip(path, table):
    table.to_csv(path, index=False, sep="\t", compression={"method": "gzip", "mtime": 0})


def write_netcdf(form, path, table):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("site", len(table))
        file.createDimension("letters", 32)
        for name in table.columns.drop("g"):
            file.createVariable(name, "f8", ("site",))[:] = table[name].to_numpy()
        letters = np.array([name.encode() for name in table["g"]], "S32")
        file.createVariable("g", "S1", ("site", "letters"))[:] = letters.view("S1").reshape(-1, 32)


WRITERS = {
    "a.csv": write_text,
    "a.gz": write_gzip,
    "a.parquet": lambda path, table: table.to_parquet(path),
    "a.xlsx": lambda path, table: table.to_excel(path, index=False),
    "a.rds": lambda path, table: rdata.write_rds(path, table.astype({"g": "category"})),
    "a.rda": lambda path, table: rdata.write_rda(
        path, {"t": table.astype({"g": "string[python]"})}, compression=None
    ),
    "classic.nc": partial(write_netcdf, "NETCDF3_CLASSIC"),
    "hdf.nc": partial(write_netcdf, "NETCDF4"),
}
FLAGS = {"by": "g", "covariates": ("c",), "missing": ("none",), "keep": ("all",)}
measured = st.floats(-1e9, 1e9).map(lambda number: float(f"{number:.15g}"))  # as workbooks keep
# A spreadsheet takes = and # for the start of a formula and of an error.
plain_names = names.filter(lambda name: name[0] not in "=#")


@pytest.mark.parametrize("name", WRITERS)
@settings(seeded, max_examples=25 * EFFORT)
@given(rows=st.lists(st.tuples(*[measured] * 4, plain_names), min_size=1, max_size=25))
def test_a_table_reads_back_from_every_form(name, rows, read, tmp_path_factory):
    table = pd.DataFrame(rows, columns=["x", "y", "value", "c", "g"])
    WRITERS[name](path := tmp_path_factory.getbasetemp() / name, table)
    found = read(path, **FLAGS)
    back = np.column_stack([found.coords, found.values, found.covariates["c"]])
    np.testing.assert_array_equal(back, table.iloc[:, :4])
    assert [found.group.names[code] for code in found.group.codes] == list(table["g"])


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    folder, k = tmp_path_factory.mktemp("sound"), np.arange(24.0)
    table = pd.DataFrame({"x": k % 12, "y": k % 12 % 5, "value": k / 8, "c": k, "depth": k // 12})
    for name, write in WRITERS.items():
        write(folder / name, table.assign(g="é"))
    return folder


@pytest.mark.parametrize("name", WRITERS)
@settings(seeded, max_examples=60 * EFFORT)
@given(
    changes=st.lists(st.tuples(st.integers(0, 2**15), st.integers(0, 255)), max_size=4),
    length=st.none() | st.integers(0, 2**15),
)
def test_a_damaged_file_gives_a_result_or_one_line(name, changes, length, sound_files, read):
    content = bytearray((sound_files / name).read_bytes())
    for place, byte in changes:
        content[place % len(content)] = byte
    (path := sound_files / f"damaged-{name}").write_bytes(
        content[: length and length % len(content)]
    )
    try:
        found = read(path, by="g")
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert np.isfinite(found.coords).all() and np.isfinite(found.values).all()


@seeded
@given(
    stored=st.lists(st.integers(0, 255), min_size=2, max_size=6),
    kind=st.sampled_from(["i1", "u1", "i2", "u2", "i4"]),
    flipped=st.booleans(),
    scale=st.sampled_from([1.0, 0.01, -2.5]),
    offset=st.sampled_from([0.0, 273.15]),
)
def test_packed_values_agree_with_xarray(
    stored, kind, flipped, scale, offset, read, tmp_path_factory
):
    numbers = np.array([7, 9, *stored]).astype(kind)
    with netCDF4.Dataset(path := tmp_path_factory.getbasetemp() / "packed.nc", "w") as file:
        file.createDimension("site", len(numbers))
        for name in "xy":
            file.createVariable(name, "f8", ("site",))[:] = np.arange(len(numbers))
        made = file.createVariable("value", kind, ("site",), fill_value=7)
        made[:] = numbers
        made.setncatts({"scale_factor": scale, "add_offset": offset})
        if flipped:
            made._Unsigned = str(kind[0] == "i").lower()
    with xarray.open_dataset(path, engine="netcdf4") as theirs:
        expected = theirs["value"].dropna("site").to_numpy()
    np.testing.assert_allclose(read(path, missing=("none",)).values, expected, atol=1e-9)


@seeded
@given(
    rows=st.lists(
        st.tuples(*[st.integers(-3, 3) | st.floats(-80, 80)] * 3), min_size=10, max_size=40
    ),
    times=st.integers(1, 3),
    geographic=st.booleans(),
    random=st.randoms(),
)
def test_screening_counts_what_it_drops_in_any_order_of_rows(rows, times, geographic, random):
    def screened(rows):
        table = np.array(rows, float)
        found = Screen(table[:, :2], table[:, 2], geographic)
        found.run()
        assert sum(each.dropped for each in found.findings) == np.count_nonzero(~found.kept)
        return sorted(table[found.kept, 2])

    rows = rows * times
    assert screened(random.sample(rows, len(rows))) == screened(rows) != []
