"""Exposures, trials and detection limits, from every kind of file."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rdata

from fieldfit.observations.formats.tables import text
from fieldfit.observations.traits import Traits

GAUSSIAN = Traits(kriges=True, takes_extras=())
LIMITS = Traits(kriges=True, takes_extras=("below",))
EVENTS = Traits(counted=True, kriges=True, takes_extras=("exposure",))
SUCCESSES = Traits(counted=True, kriges=True, takes_extras=("trials",))
TABLES = ["csv", "bulk", "parquet", "xlsx", "rds"]


@pytest.fixture
def survey(rng):
    x, y = rng.uniform(0, 900, (2, 40)).round(1)
    return pd.DataFrame({"x": x, "y": y, "cases": np.arange(40) % 7, "n": np.arange(40) + 8})


@pytest.fixture
def save(tmp_path, monkeypatch):
    def write(table, kind):
        path = tmp_path / f"data.{kind}"
        if kind == "nc":
            with netCDF4.Dataset(path, "w") as file:
                file.createDimension("site", len(table))
                for name in table:
                    file.createVariable(name, "f8", ("site",))[:] = table[name].to_numpy(float)
        elif kind == "rds":
            words = table.select_dtypes(exclude=["number", "bool"])
            rdata.write_rds(path, table.astype(dict.fromkeys(words, object)))
        else:
            monkeypatch.setattr(text, "BULK_BYTES", 0 if kind == "bulk" else 1 << 20)
            writer = {"parquet": table.to_parquet, "xlsx": table.to_excel}.get(kind, table.to_csv)
            writer(path, index=False)
        return path

    return write


def csv(table):
    return table.to_csv(index=False)


@pytest.mark.parametrize("kind", [*TABLES, "nc"])
def test_each_reader_keeps_extras_with_their_rows(read, save, survey, kind, monkeypatch):
    if kind == "bulk":
        monkeypatch.setattr(text, "read_rows", None)
    survey = survey.assign(cens=survey.n % 3 == 0, cases=survey.cases.where(survey.n != 10))
    found = read(save(survey, kind), exposure="n", below="cens")
    kept = survey.dropna()
    assert found.value_name == "cases"
    np.testing.assert_array_equal(found.data().exposure, [kept.n])
    np.testing.assert_array_equal(found.data().below, [kept.cens], strict=True)


@pytest.mark.parametrize("kind", TABLES)
def test_cells_may_be_limits(read, save, survey, kind):
    cells = ["<0.5", "< 2", "≤0.25", "<=1e-1", "0.5", "NA", "3.5", "＜7"]
    found = read(save(survey[["x", "y"]][:8].assign(zinc=cells), kind), traits=LIMITS)
    assert found.values.tolist() == [0.5, 2, 0.25, 0.1, 0.5, 3.5, 7]
    assert found.extras["below"].tolist() == [1, 1, 1, 1, 0, 0, 1]


def test_a_limit_alone_can_show_the_decimal_mark(read):
    assert read("x;y;zinc\n1;2;< 0,5\n3;4;1,250\n").values.tolist() == [0.5, 1.25]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_limits_in_a_column_for_each_year(read, save, kind):
    years = {str(year): ["1", "2"] for year in range(2001, 2006)} | {"2004": ["3", "<4"]}
    data = read(save(pd.DataFrame({"x": [1, 2], "y": [5, 6], **years}), kind)).data()
    assert np.argwhere(data.below).tolist() == [[3, 1]] and data.values[3, 1] == 4


def test_only_some_files_may_have_limits(read):
    found = read("x,y,value\n1,2,3\n", "x,y,value\n4,5,<6\n7,8,9\n")
    assert found.extras["below"].tolist() == [False, True, False]


@pytest.mark.parametrize("words", ["TRUE,FALSE", "1,0", "1.0,0.0", "Yes,no", "<,", "<,=", "ND,"])
def test_ways_to_mark_a_limit(read, words):
    yes, no = words.split(",")
    found = read(f"x,y,flag,zinc\n1,2,{no},3\n4,5,{yes},6\n", below="flag")
    assert found.extras["below"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        *((f"{word},1,1", "gives no detection limit") for word in ("ND", "n.d.", "BDL", "<LOD")),
        (">5,0,1", "column 'zinc': '>5' lies above a limit"),
        (",1,1", "column 'zinc': 'flag' says that it is under a detection limit"),
        ("5,>,1", "column 'flag': '>' is none of"),
        ("5,2,1", "column 'flag': '2' is none of"),
        ("5,NA,1", "column 'flag': it does not say"),
        ("<5,0,1", "column 'flag': it says no"),
        ("5,0,<1", "column 'n': '<1' is a limit, which only the values may be"),
    ],
)
def test_unclear_limits_are_refused(refusal, row, message):
    said = refusal(f"x,y,zinc,flag,n\n1,2,3,0,1\n\n4,5,{row}\n", below="flag", exposure="n")
    assert message in said and "line 4, " in said and "--missing" not in said


def test_other_models_name_the_one_that_fits(refusal):
    said = refusal("x,y,zinc\n1,2,3\n4,5,<0.5\n", traits=GAUSSIAN)
    assert "line 3, column 'zinc': <0.5 is a detection limit" in said and "--model robust" in said
    assert "--model poisson" in refusal("x,y,z,n\n", traits=SUCCESSES, exposure="n")
    assert "--model binomial" in refusal("x,y,z,n\n", traits=EVENTS, trials="n")
    assert "--model robust" in refusal("x,y,z,n\n", traits=GAUSSIAN, below="n")


@pytest.mark.parametrize(
    ("role", "column", "cell", "message"),
    [
        ("exposure", "cases", -1, "it is -1, but a count must be a whole number"),
        ("exposure", "cases", 2.5, "it is 2.5, but a count"),
        ("exposure", "n", 0, "it is 0, but an exposure must be"),
        ("exposure", "n", -2, "it is -2, but an exposure"),
        ("exposure", "n", np.nan, "it is missing, but an exposure"),
        ("trials", "n", 0, "it is 0, but trials must be"),
        ("trials", "n", 20.5, "it is 20.5, but trials"),
        ("trials", "cases", 14, "it is 14, but successes cannot be more than the trials"),
    ],
)
def test_impossible_counts_are_refused(refusal, survey, role, column, cell, message):
    survey = survey.astype(float)
    survey.loc[5, column] = cell
    said = refusal(csv(survey), traits=EVENTS if role == "exposure" else SUCCESSES, **{role: "n"})
    assert f"line 7, column '{column}': {message}" in said


@pytest.mark.parametrize("kind", [*TABLES, "nc"])
def test_a_refusal_names_the_row_of_the_file(refusal, save, survey, kind):
    survey = survey.assign(quality_level=np.where(survey.index < 3, 1, 5))
    survey.loc[5, "n"] = 0
    place = {"csv": "line 7", "xlsx": "line 7", "nc": f"at {survey.x[5]:g}, {survey.y[5]:g}"}
    said = refusal(save(survey, kind), traits=EVENTS, value="cases", exposure="n", min_quality=4)
    assert f"{place.get(kind, 'row 6')}, column 'n'" in said


def test_successes_with_no_trials_are_binary(refusal, survey):
    assert "unless trials are given" in refusal(csv(survey), traits=SUCCESSES, value="cases")


def test_extras_follow_groups_replicates_and_strays(read, survey):
    survey = survey.assign(cases=survey.n - 8, year=survey.n % 3, plot=survey.n % 2)
    survey.loc[4, "x"] = 3e7
    found = read(csv(survey), traits=SUCCESSES, trials="n", replicate="year", by="plot")
    assert len(found.values) == 39
    for _, data in found.groups():
        np.testing.assert_array_equal(data.trials, np.nan_to_num(data.values + 8, nan=1))


@pytest.mark.parametrize("times", [2, 12])
def test_people_in_one_village_are_neither_copies_nor_layers(read, survey, rng, times):
    people = pd.concat([survey[["x", "y"]]] * times)
    people["ill"] = np.tile(rng.integers(2, size=40), times)
    assert read(csv(people)).dropped
    found = read(csv(people), traits=SUCCESSES)
    assert len(found.values) == len(people) and len(found.notes) == 1


def test_counts_that_differ_at_a_site_are_layers_only_by_a_column_of_them(read, survey):
    twice = pd.concat([survey.assign(year=1), survey.assign(cases=survey.cases + 90, year=2)])
    assert "repeated" in read(csv(twice[["x", "y", "cases"]])).notes[-1]
    assert len(read(csv(twice[["x", "y", "cases"]]), traits=EVENTS).notes) == 1
    assert "--replicate year" in read(csv(twice), traits=EVENTS, exposure="n").notes[-1]


def test_large_counts_that_look_copied_stay_with_a_note(read, survey):
    found = read(csv(pd.concat([survey.assign(value=survey.n**2)] * 2)), traits=EVENTS)
    assert len(found.values) == 80 and "no rows were copied" in found.notes[-1]


def test_equal_limits_are_copies_only_if_readings_are(read, survey, rng):
    first, second = (
        survey[["x", "y"]].assign(value=["<1"] * 20 + list(rng.uniform(1, 9, 20))) for _ in "12"
    )
    assert not read(csv(pd.concat([first, second]))).dropped
    found = read(csv(pd.concat([first, first])))
    assert (len(found.values), found.extras["below"].sum()) == (40, 20)


def test_a_count_of_nines_is_kept_unless_it_is_far_beyond_the_rest(read, refusal, survey):
    survey = survey[["x", "y"]].assign(value=[999, *range(0, 390, 10)])
    assert "stand-in" in refusal(csv(survey))
    found = read(csv(survey), traits=EVENTS)
    assert found.values[0] == 999 and "taken as data" in found.notes[-1]
    few = csv(survey.assign(value=[9999, *np.arange(39) % 5]))
    assert "--missing 9999" in refusal(few, traits=EVENTS)
    assert read(few, traits=EVENTS, missing=("none",)).values[0] == 9999


def test_small_whole_numbers_get_a_note_from_a_gaussian_model(read, survey):
    def noted(values, traits):
        notes = " ".join(read(csv(survey.assign(value=values)), traits=traits).notes)
        return "--model poisson" in notes and "--model binomial" in notes

    assert noted(survey.cases, GAUSSIAN)
    assert not noted(survey.cases, EVENTS)
    assert not any(noted(survey.cases + shift, GAUSSIAN) for shift in (0.5, -3, 280))
