import pickle
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
from matplotlib.figure import Figure

import fieldfit


def rows(fit):
    page = ElementTree.fromstring(f"<div>{fit._repr_html_()}</div>")
    return {row[0].text: [cell.text for cell in row[1:]] for row in page.iter("tr")}, page


def test_a_fit_shows_as_an_escaped_table(gp, points):
    name = "<script>&"
    fit = gp.estimate(points.rename(columns={"dist": name}), "zinc", covariates=name)
    table, _ = rows(pickle.loads(pickle.dumps(fit)))
    assert table["range"][::2] == [f"{fit.estimates['range']:.0f}", "m"]
    assert table[f"beta_{name}"][0] == f"{fit.estimates[f'beta_{name}']:.2f}"
    table, page = rows(gp.estimate(points[:5], "zinc"))
    assert table["range"][0] == "-" and "too_few_sites" in page.find("p").text


def test_a_plot_rings_the_outliers(soil):
    coords, values = soil[["x", "y"]].to_numpy(copy=True), soil.zinc.to_numpy(copy=True)
    coords[0], values[7] = np.nan, 50
    figure = fieldfit.load("robust").estimate(coords, values).plot(Figure())
    np.testing.assert_array_equal(figure.axes[0].collections[1].get_offsets(), coords[[7]])
    assert figure.axes[1].get_xlabel() == "distance"


def test_arrays_load_none_of_the_adapted_libraries():
    code = (
        "import sys, numpy, fieldfit; sites = numpy.random.rand(5, 2);"
        "fieldfit.load().estimate(sites, sites[:, 0]); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "fieldfit.adapters.kinds" in loaded.split()
    assert not {"pandas", "xarray", "shapely", "pyproj", "sklearn", "matplotlib"} & {
        *loaded.split()
    }
