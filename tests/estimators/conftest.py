import numpy as np
import pytest

from fieldfit.estimators.examples import Stream, make_example, simulate


@pytest.fixture(scope="session")
def examples():
    """Gives the first few validation examples of a recipe."""
    return lambda recipe, count: [
        make_example(recipe, one) for one in simulate(recipe, Stream.VALIDATION, range(count))
    ]


@pytest.fixture
def rng():
    return np.random.default_rng(20)
