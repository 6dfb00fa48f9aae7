"""Parquet, workbooks, R data, and several files at once."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata

from fieldfit import InputError
from fieldfit.observations.reading import ReadOptions


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def rows_of(table):
    return [list(table), *table.to_numpy().tolist()]


@pytest.mark.parametrize(
    "types", [{}, {"region": "category"}, {"rain": str, "lon": str}, {"rain": "Float64"}]
)
def test_parquet(types, table, reads_as_table, tmp_path):
    table.astype(types).to_parquet(tmp_path / "named.wrongly")
    reads_as_table(tmp_path / "named.wrongly")


def test_parquet_nulls_are_counted_and_dates_are_not_numbers(table, read, refusal, tmp_path):
    table.loc[:2, "rain"] = None
    table.assign(when=pd.Timestamp("2024-03-01")).to_parquet(path := tmp_path / "a.parquet")
    assert read(path).dropped == {"missing value": 3}
    assert "not numbers" in refusal(path, value="when")


def test_a_workbook_with_a_title_notes_and_numbers_as_text(table, reads_as_table, tmp_path):
    rows = [[None, *row] for row in rows_of(table)]
    rows[2][3] = str(rows[2][3])
    rows[4] += [None, "gauge moved"]
    data = [["Rain, 2024"], [], *rows[:6], [], *rows[6:]]
    reads_as_table(workbook(tmp_path / "a.xlsx", notes=[["About this file"]], data=data))


def test_several_sheets_need_a_choice(table, reads_as_table, refusal, tmp_path):
    path = workbook(tmp_path / "a.xlsx", old=rows_of(table[:3]), new=rows_of(table))
    assert "'old', 'new'); choose one with --table" in refusal(path)
    assert "no sheet 'newer'" in refusal(path, table="newer")
    reads_as_table(path, table="new")


def test_r_files(table, reads_as_table, refusal, tmp_path):
    frame = table.astype({"region": "category"})
    rdata.write_rds(tmp_path / "a.rds", frame)
    reads_as_table(tmp_path / "a.rds")
    rdata.write_rda(path := tmp_path / "a.RData", {"old": frame[:3], "new": frame, "k": np.ones(2)})
    assert "choose one with --table" in refusal(path)
    reads_as_table(path, table="new")


def test_na_in_r_integers_is_missing(read, tmp_path):
    counts = pd.array([4, None, 6], dtype="Int32")
    rdata.write_rds(tmp_path / "a.rds", pd.DataFrame({"x": 1.0, "y": 2.0, "count": counts}))
    found = read(tmp_path / "a.rds")
    assert (list(found.values), found.dropped) == ([4, 6], {"missing value": 1})


@pytest.mark.parametrize("name", ["a.parquet", "a.xlsx", "a.rds"])
def test_a_cut_file_is_called_damaged(name, table, refusal, tmp_path):
    table.to_parquet(tmp_path / "a.parquet")
    workbook(tmp_path / "a.xlsx", data=rows_of(table))
    rdata.write_rds(tmp_path / "a.rds", table.drop(columns="region"))
    path = tmp_path / name
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "may be damaged" in refusal(path)


def test_files_of_different_kinds_are_joined_in_order(table, reads_as_table, tmp_path):
    table[4:8].to_parquet(tmp_path / "b.parquet")
    last = workbook(tmp_path / "c.xlsx", data=rows_of(table[8:].iloc[:, ::-1]))
    first = table[:4].to_csv(index=False) + "1,2,NA,coast\n"
    assert reads_as_table(first, tmp_path / "b.parquet", last).dropped == {"missing value": 1}


@pytest.mark.parametrize(
    ("header", "words"),
    [("x,y,sst (K)", "plane"), ("lon,lat,salinity", "--value"), ("lon,lat,sst (°C)", "is in °C")],
)
def test_files_that_disagree_are_not_joined(header, words, refusal):
    assert words in refusal("lon,lat,sst (K)\n1,2,3\n", f"{header}\n1,2,3\n")


def test_paths_that_cannot_be_read(refusal, tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.csv")
    assert "is a folder" in refusal(tmp_path)
    (path := tmp_path / "a.csv").write_text("x,y,value\n1,2,3\n")
    assert "given twice" in refusal(path, tmp_path / "." / "a.csv")


@pytest.mark.parametrize(
    "flags", [{"lon": "a", "x": "b"}, {"min_quality": 6}, {"decimal": ";"}, {"encoding": "rune"}]
)
def test_impossible_flags(flags):
    with pytest.raises(InputError, match=f"--{next(iter(flags)).replace('_', '-')}"):
        ReadOptions(**flags)
