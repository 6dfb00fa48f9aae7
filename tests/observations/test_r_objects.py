"""R files that hold more than one plain data frame."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
from rdata.conversion.to_r import build_r_list, build_r_object
from rdata.parser import RObjectType as Type
from rdata.unparser import unparse_file

from fieldfit.observations.formats.r.objects import Node
from fieldfit.observations.formats.r.spatial import geometry_of

XY = np.array([[1.0, 4], [2, 5], [3, 6]])
RAIN = np.array([7.0, 8, 9])


def r(thing):
    return thing if isinstance(thing, rdata.parser.RObject) else convert_python_to_r_object(thing)


def having(thing, **attributes):
    """An R object with attributes. A dict is a named list."""
    if isinstance(thing, dict):
        attributes["names"] = np.array(list(thing))
        thing = list(thing.values())
    made = (
        build_r_object(Type.VEC, value=list(map(r, thing))) if isinstance(thing, list) else r(thing)
    )
    symbols = [
        build_r_object(Type.SYM, value=r(np.array([name.rstrip("_")])).value[0])
        for name in attributes
    ]
    made.attributes = build_r_list(list(zip(symbols, map(r, attributes.values()), strict=True)))
    made.info.attributes = True
    return made


def frame(**columns):
    return having(columns, class_="data.frame")


def spelled_out(node):
    """With no references, whose numbers would be wrong in objects that were made apart."""
    if isinstance(node, list | tuple):
        return type(node)(map(spelled_out, node))
    if not isinstance(node, rdata.parser.RObject):
        return node
    node = node.referenced_object or node
    node.value, node.attributes, node.tag = spelled_out([node.value, node.attributes, node.tag])
    return node


@pytest.fixture
def saved(tmp_path):
    def save(**objects):
        content = convert_python_to_r_data(dict.fromkeys(objects, 0), file_type="rda")
        link = content.object
        for thing in objects.values():
            link.value = spelled_out(r(thing)), link.value[1]
            link = link.value[1]
        unparse_file(tmp_path / "a.rda", content, file_type="rda")
        return tmp_path / "a.rda"

    return save


PLAIN = {"x": XY[:, 0], "y": XY[:, 1], "rain": RAIN}
FORMS = {
    "a list with settings": lambda: {"a": PLAIN | {"title": "Rain", "outline": np.ones((9, 2))}},
    "a list with a matrix": lambda: {"a": {"coords": XY, "rain": RAIN}},
    "a frame in a list": lambda: {"a": {"title": "Rain", "sites": pd.DataFrame(PLAIN)}},
    "a frame with a matrix and a list": lambda: {
        "a": frame(coords=XY, rain=RAIN, more=[1, "a", None])
    },
    "loose vectors": lambda: PLAIN,
    "a frame beside its outline": lambda: {
        "a": pd.DataFrame(PLAIN),
        "b": pd.DataFrame(PLAIN)[["x", "y"]],
    },
    "a matrix": lambda: {
        "a": having(
            np.append(XY.T, RAIN), dim=np.array([3, 3]), dimnames=[None, np.array(list(PLAIN))]
        )
    },
    "sf points": lambda: {
        "a": frame(rain=RAIN, geometry=having(list(XY), class_=np.array(["sfc_POINT", "sfc"])))
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_is_found_in_any_usual_object(form, saved, read):
    found = read(saved(**FORMS[form]()))
    assert (found.coords.tolist(), list(found.values)) == (XY.tolist(), list(RAIN))


@pytest.mark.parametrize("package", ["sf", "sp"])
@pytest.mark.parametrize("kind", ["points", "multipoints", "polygons"])
def test_objects_that_r_saved_have_their_systems_and_shapes(package, kind, points, read, refusal):
    path, name = Path(__file__).parents[1] / "fixtures/r/objects.rda", f"{package}_{kind}"
    found = read(path, table=name, centroids=kind == "polygons")
    np.testing.assert_allclose(found.coords, points.get_coordinates(), rtol=1e-12)
    assert list(found.values) == list(points.zinc) and points.crs.equals(found.crs)
    assert kind != "polygons" or "holds polygons" in refusal(path, table=name)


def test_sf_sites_need_no_attributes(saved, sites, tmp_path):
    (data := tmp_path / "a.csv").write_text("x,y,v\n1,2,3\n")
    shapes = having([having(p, class_="XY") for p in XY], class_=np.array(["sfc_POINT", "sfc"]))
    assert sites(saved(a=frame(geom=shapes)), data).coords.tolist() == XY.tolist()


def test_polygons_and_lines_of_sp():
    def s4(**slots):
        return having(build_r_object(Type.S4), **slots)

    def square(side, **slots):
        corners = side * np.array([0.0, 1, 1, 0, 0, 0, 0, 1, 1, 0])
        return s4(coords=having(corners, dim=np.array([5, 2])), **slots)

    def shape(**slots):
        whole = s4(proj4string=s4(projargs="+proj=longlat"), class_="Spatial", **slots)
        return geometry_of(Node(whole, "utf-8")).shapes()[0]

    def listing(*things):
        return build_r_object(Type.VEC, value=list(things))

    rings = listing(square(1, hole=np.array([True])), square(3, hole=np.array([False])))
    assert shape(polygons=listing(s4(Polygons=rings))).area == 8
    assert shape(lines=listing(s4(Lines=listing(square(2))))).length == 8


def test_the_terrain_of_sic97_is_a_grid_and_a_covariate(shared, read, sites):
    path = shared / "data/sic97.rda"
    found = sites(path, path, table="sic_obs", at_table="demstd", covariates=(f"{path}:demstd",))
    assert found.grid.shape == (253, 376)
    np.testing.assert_array_equal(found.covariates["demstd"], read(path, table="demstd").values)


def test_a_function_beside_the_table_does_no_harm(read, refusal, tmp_path):
    def words(*numbers):
        return np.array(numbers, ">i4").tobytes()

    rdata.write_rda(path := tmp_path / "a.rda", {"a": pd.DataFrame(PLAIN)}, compression=None)
    content, end = path.read_bytes(), words(254)
    named = words(0x402, 1, 0x40009, 1) + b"f"
    path.write_bytes(content[:-4] + named + words(0x403, 253, 254, 254) + end)
    assert list(read(path).values) == list(RAIN)
    path.write_bytes(content[:-4] + named + words(24, 1) + b"\0" + end)
    assert "holds a vector of raw bytes" in refusal(path)


@pytest.mark.parametrize(
    ("objects", "words"),
    [
        ({"volcano": np.ones((8, 6))}, "'volcano' (a numeric matrix of 8 x 6)"),
        (
            {"g": {"x": RAIN, "y": RAIN, "z": np.ones((3, 3, 2))}},
            "'z' (a numeric array of 3 x 3 x 2)",
        ),
        ({"fit": having({"a": 1}, class_="lm")}, "'fit' (an object of class lm)"),
        ({"notes": [1, "a"]}, "a list of 2 entries"),
    ],
)
def test_a_file_with_no_table_says_what_it_holds(objects, words, saved, refusal):
    message = refusal(saved(**objects))
    assert words in message and "damaged" not in message


@pytest.mark.parametrize(
    ("name", "flags", "count"),
    [
        ("meuse.rda", {"value": "zinc", "covariates": ("landuse",)}, 154),
        ("meuse_grid.rda", {"value": "dist"}, 3103),
        ("north_american_rainfall.rda", {"value": "precip"}, 1720),
        ("rongelap.RData", {"value": "data"}, 157),
        ("loaloa.rdata", {"value": "NO_INF"}, 197),
        ("missouri_dioxin.rda", {"x": "xcoord", "y": "ycoord", "value": "TCDD"}, 127),
        ("sic97.rda", {"table": "sic_full"}, 467),
        ("sic97.rda", {"table": "demstd"}, 95_128),
    ],
)
def test_real_r_files_are_read_whole_with_no_warning(name, flags, count, shared, read):
    found = read(shared / "data" / name, **flags)
    assert (len(found.values), found.notes[1:]) == (count, ())
