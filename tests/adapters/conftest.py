import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fieldfit
from fieldfit.simulators.gaussian import simulate_gaussian


@pytest.fixture(scope="session")
def gp():
    return fieldfit.load("gp")


@pytest.fixture
def soil():
    """120 sites in the Netherlands, under an index that is not their order."""
    rng = np.random.default_rng(3)
    coords = rng.uniform([180_000, 330_000], [183_000, 333_000], (120, 2))
    (field,) = simulate_gaussian(coords, 1, rng, range=400, smoothness=1, sd=1, noise_sd=0.2)
    dist, kind = rng.random(120), rng.integers(1, 4, 120)
    columns = {"zinc": field + 2 * dist, "dist": dist, "kind": pd.Categorical(kind)}
    table = pd.DataFrame(columns | {"y": coords[:, 1], "x": coords[:, 0]})
    return table.set_axis(pd.Index(rng.permutation(120) + 1000, name="sample"))


@pytest.fixture
def points(soil):
    geometry = geopandas.points_from_xy(soil.x, soil.y, crs="EPSG:28992")
    return geopandas.GeoDataFrame(soil.drop(columns=["x", "y"]), geometry=geometry)


@pytest.fixture
def cube():
    """Three months on a grid that runs from north to south, with a gap in each."""
    rng = np.random.default_rng(4)
    axes = {"lat": np.linspace(50, 45, 9), "lon": np.linspace(0, 8, 11)}
    cells = np.column_stack([axis.ravel() for axis in np.meshgrid(axes["lon"], axes["lat"])])
    values = simulate_gaussian(cells, 3, rng, range=2, smoothness=1, sd=1, noise_sd=0.1)
    values = values.reshape(3, 9, 11) + np.array([0, 10, 20])[:, None, None]
    values[rng.random(values.shape) < 0.1] = np.nan
    time = pd.date_range("2020-01-01", periods=3, freq="MS")
    return xr.DataArray(values, {"time": time, **axes}, name="sst", attrs={"units": "K"})
