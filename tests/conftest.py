import os
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from threadpoolctl import threadpool_limits

TESTS = Path(__file__).resolve().parent
SHARED = TESTS.parents[1] / "shared"
# Folders whose modules share costly fixtures. Any other module is a group of its own.
GROUPS = {"platform": "ray", "release": "ray", "reports": "reports"}
RAY = ExitStack()


@pytest.hookimpl(tryfirst=True)  # before pytest-xdist reads the marks
def pytest_collection_modifyitems(items):
    """Each group runs on one worker. All that starts Ray or MLflow is one group, the longest, so
    it goes first. It opens with `test_run`, whose own Ray is gone before the shared one starts."""
    with_ray = {item.path for item in items if "ray_cluster" in item.fixturenames}

    def group(item):
        path = item.path.resolve().relative_to(TESTS.parent)
        return "ray" if item.path in with_ray else GROUPS.get(path.parts[1], path.as_posix())

    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))
    items.sort(key=lambda item: (group(item) != "ray", item.path.name != "test_run.py"))


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(nextitem):
    """Ray ends with its group, so that other tests run alike on either worker."""
    if nextitem is None or nextitem.get_closest_marker("xdist_group").args != ("ray",):
        RAY.close()


def pytest_make_parametrize_id(val, argname):
    """Workers must collect the same names, and a packed file's bytes hold the time of day."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """More would round differently, and spin against each other on a busy machine."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and right answers beside the checkout."""
    if not SHARED.is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("../shared, which holds the real data and reference answers, is absent")
    return SHARED


@pytest.fixture(scope="session")
def maxima_model():
    """A barely trained estimator for raw block maxima."""
    import fieldfit

    return fieldfit.load(TESTS / "fixtures" / "estimators-v1" / "ranks")


@pytest.fixture(scope="session")
def tiny_recipe(tmp_path_factory):
    """A YAML recipe for the unit-free Gaussian model that trains in about a second."""
    path = tmp_path_factory.mktemp("recipe") / "tiny.yaml"
    path.write_text(
        "base: quickstart\n"
        "name: tiny\n"
        "sites: {n: [30, 200]}\n"
        "network: {weight_width: 8, mapping_width: 16}\n"
        "training: {epochs: 2, sets_per_epoch: 64, validation_sets: 128, reuse: 2,"
        " batch_size: 32}\n"
        "assessment: {sets: 64}\n"
    )
    return path


@pytest.fixture(scope="session")
def train():
    """Trains a recipe in this process, and returns the trainer."""
    from fieldfit.estimators.assessment.variant_training import train_here

    return train_here


@pytest.fixture(scope="session")
def tiny_model(tiny_recipe, train, tmp_path_factory):
    """The folder of an estimator trained from `tiny_recipe`, by the first worker to ask."""
    from fieldfit.recipes import load_recipe

    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "tiny-model"
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            train(load_recipe(tiny_recipe)).estimator().save(folder)
    return folder


@pytest.fixture(scope="session")
def ray_cluster():
    """One embedded Ray for every test. Commands called in this process find it and use it."""
    from fieldfit.platform.cluster.runtime import ray_session

    RAY.enter_context(pytest.MonkeyPatch.context()).delenv("RAY_ADDRESS", raising=False)
    with RAY:
        RAY.enter_context(ray_session())
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(20)
