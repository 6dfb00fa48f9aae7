"""Seeded property tests of the readers."""

import contextlib
import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldfit import InputError
from fieldfit.observations.formats import text
from fieldfit.observations.records import widen

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)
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
    coords, wide = widen(long[:, :2], long[:, 3], long[:, 2])
    replicates = np.unique(long[:, 2])
    back = [[*coords[j], replicates[i], wide[i, j]] for i, j in np.argwhere(~np.isnan(wide))]
    assert sorted(back) == sorted(long.tolist())
    long = long[random.sample(range(len(long)), len(long))]
    np.testing.assert_array_equal(widen(long[:, :2], long[:, 3], long[:, 2])[1], wide)
