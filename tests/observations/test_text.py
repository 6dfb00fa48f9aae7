"""Delimited text, as people and spreadsheets write it."""

import bz2
import gzip
import lzma
import unicodedata

import pytest

from fieldfit.observations.formats.tables import text


@pytest.fixture(autouse=True, params=["rows", "bulk"])
def reader(request, monkeypatch):
    """Large files take a faster reader, which must give the same answers."""
    if request.param == "bulk":
        monkeypatch.setattr(text, "BULK_BYTES", 0)


def csv(table, **options):
    return table.to_csv(index=False, **options)


def in_body(text, old, new):
    header, body = text.split("\n", 1)
    return f"{header}\n{body.replace(old, new, 1)}"


FORMS = {
    "plain": csv,
    "tabs": lambda t: csv(t, sep="\t"),
    "bars": lambda t: csv(t, sep="|"),
    "spaces": lambda t: csv(t, sep=" "),
    "padded": lambda t: csv(t).replace(",", " ,  "),
    "semicolons": lambda t: csv(t, sep=";"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "separator hint": lambda t: "sep=;\n" + csv(t, sep=";", decimal=","),
    "grouped thousands": lambda t: csv(t.assign(rain=t["rain"].map("{:,}".format))),
    "exponents": lambda t: csv(t, float_format="%.8E"),
    "typographic minus": lambda t: csv(t).replace("-", "−"),
    "all quoted": lambda t: csv(t, quoting=1),
    "Windows line ends": lambda t: csv(t, lineterminator="\r\n"),
    "old Mac line ends": lambda t: csv(t, lineterminator="\r"),
    "no last line end": lambda t: csv(t).rstrip(),
    "empty rows": lambda t: "\n" + csv(t).replace("\n", "\n\n,,,\n"),
    "trailing separators": lambda t: csv(t).replace("\n", ",\n"),
    "title": lambda t: "Rain by lon, lat\nSurvey of 2024,,,\n\n" + csv(t),
    "comments": lambda t: "# made by a logger\n" + csv(t) + "# end\nSource: the survey\n",
    "pasted from Markdown": lambda t: f"```csv\n{csv(t)}```\n",
    "upper case": lambda t: csv(t.rename(columns=str.upper)),
    "long names": lambda t: csv(t.rename(columns={"lon": "Longitude (°E)", "lat": "LAT_deg"})),
    "other order": lambda t: csv(t.iloc[:, ::-1]),
    "row numbers": lambda t: t.to_csv(),
    "R's write.table": lambda t: t.rename(str).to_csv(sep=" ", quoting=2).removeprefix('"" '),
    "R's, with tabs": lambda t: t.rename(str).to_csv(sep="\t", quoting=2).removeprefix('""\t'),
    "header twice": lambda t: csv(t[:5]) + csv(t[5:]),
    "a note over two lines": lambda t: csv(t.assign(note="wet,\nwindy")),
    "one decomposed accent": lambda t: in_body(csv(t), "ü", unicodedata.normalize("NFD", "ü")),
    "one no-break space": lambda t: in_body(csv(t), " ", "\xa0"),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "bzip2": lambda t: bz2.compress(csv(t).encode()),
    "xz": lambda t: lzma.compress(csv(t).encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(form, table, reads_as_table):
    reads_as_table(FORMS[form](table))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_flag(encoding, table, reads_as_table):
    assert len(reads_as_table(csv(table).encode(encoding)).notes) == 1


def test_a_guessed_code_page_is_reported_and_can_be_named(table, reads_as_table, read, refusal):
    assert "--encoding" in reads_as_table(csv(table).encode("cp1252")).notes[-1]
    russian = csv(table.assign(region="Тверь")).encode("cp1251")
    assert read(russian, by="region", encoding="cp1251").group.names == ["Тверь"]
    assert "not valid utf-8" in refusal(russian, encoding="utf-8")
    assert "--encoding" in refusal("x,y,цинк\n1,2,3\n".encode("cp1251"), value="цинк")


def test_one_line_in_another_encoding_splits_no_group(table, reads_as_table):
    mixed = csv(table).encode().replace("ü".encode(), "ü".encode("cp1252"), 1)
    assert "--encoding" in reads_as_table(mixed).notes[-1]


def test_units_come_from_names_or_from_a_row_under_them(read):
    named = read("x_km,y_km,Depth [m]\n1,2,3\n")
    assert (named.coord_unit, named.value_unit, named.geographic) == ("km", "m", False)
    below = read("x,y,depth\nft,ft,m\n1,2,3\n")
    assert (below.coord_unit, below.value_unit, list(below.values)) == ("ft", "m", [3])


@pytest.mark.parametrize(
    ("number", "mark", "meant"),
    [("1,234", ",", 1.234), ("1,234", ".", 1234), ("1.234", ",", 1234), ("1.234", ".", 1.234)],
)
def test_an_unclear_mark_is_refused_until_it_is_named(number, mark, meant, read, refusal):
    content = f"x;y;value\n1;2;{number}\n"
    assert "--decimal" in refusal(content)
    assert read(content, decimal=mark).values == [meant]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "the file is empty"),
        ("x,y,value\n", "only a header"),
        ("1,2,3\n4,5,6\n", "has no header"),
        ("x,y,value\n1,2,NA\n3,4,\n", "no usable rows (missing value: 2)"),
        ("x,y,value\n1,2,3\n4,5\n", "line 3 has 2 fields"),
        ("x,y,value\n1,2,3\n4,5,6,5\n", "line 3 has 4 fields"),
        ("x,y,value\n1,2,3\n4,5,~0.1\n", "line 3, column 'value': '~0.1' is not a number"),
        ("x,y,value\n1,2,3\n4,5,10²\n", "not a number"),
        ("x;y;value\n1,5;2,5;3,5\n4;5;6.5\n", "--decimal"),
        ('x,y,value,note\n1,2,3,"a\n4,5,6,b\n7,8,9,c"\n', "line 2 opens a quotation"),
        ("x,y,value,value\n1,2,3,4\n", "2 columns are named 'value'"),
        ("x,y,zinc,lead\n1,2,3,4\n", "'zinc', 'lead'; name them with --value"),
        ("a,b,c\n1,2,3\n", "--lon and --lat, or --x and --y"),
        ("lon,longitude,lat,value\n1,2,3,4\n", "choose one with --lon"),
        ("x_km,y_m,value\n1,2,3\n", "one unit"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not text"),
        (gzip.compress(b"x,y,value\n1,2,3\n" * 99)[:-12], "damaged"),
    ],
)
def test_a_refusal_names_its_cause(content, words, refusal):
    assert words in refusal(content)


def test_flags_name_columns_in_any_case(read, refusal):
    content = "East,North,Zinc,Lead\n1,2,3,4\n"
    found = read(content, x="east", y="NORTH", value="lead")
    assert (found.coords.tolist(), list(found.values)) == ([[1, 2]], [4])
    assert "no column 'tin' (--value)" in refusal(content, x="east", y="north", value="tin")
    assert "two parts" in refusal(content, x="east", y="north", value="east")


def test_unusable_rows_are_dropped_and_counted(read):
    cells = ["1", "", "NA", "nan", "#N/A", "inf", "-Inf", "-9999", "bdl", "2"]
    content = "x,y,value\n" + "".join(f"{i},0,{cell}\n" for i, cell in enumerate(cells)) + ",1,3\n"
    found = read(content, missing=("-9999", "bdl"))
    assert list(found.values) == [1, 2]
    assert found.dropped == {
        "missing value": 5,
        "infinite value": 2,
        "value given to --missing": 1,
        "missing coordinates": 1,
    }


def test_a_stand_in_that_is_also_a_place_drops_values_only(read):
    found = read("x,y,value\n0,1,5\n1,0,6\n2,2,0\n-1,-1,7\n", missing=("0",))
    assert list(found.values) == [5, 6, 7]


def test_group_names_stay_as_typed(read):
    found = read("x,y,value,g\n1,2,3,007\n1,2,3,7\n1,2,3,NA\n1,2,3,\n", by="g")
    assert (found.group.names, found.dropped) == (["007", "7", "NA"], {"no 'g'": 1})


def test_xcoord_is_a_coordinate_unless_there_is_a_plainer_one(read):
    assert read("xcoord,ycoord,z\n1,2,3\n").coord_names == ("xcoord", "ycoord")
    assert read("xcoord,ycoord,x,y,value\n1,2,3,4,5\n").coord_names == ("x", "y")


@pytest.mark.parametrize(
    "title", ["1", "2\nsurvey", "Site\n1 km grid", '{"made": "today"}', "nrows 2", "<!-- x -->"]
)
@pytest.mark.parametrize("separator", ",\t ")
def test_a_title_does_not_make_a_table_another_format(title, separator, read):
    found = read(f"{title}\n" + "x,y,zinc\n1,2,3\n4,5,6\n".replace(",", separator))
    assert list(found.values) == [3, 6]
