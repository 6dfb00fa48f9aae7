import numpy as np

from fieldfit.estimators.kernels.lanes import WIDTH, exp2, load, log2, store
from fieldfit.simulators.compiled import kernel


@kernel
def apply(x, logs, powers):
    for row in range(len(x) // WIDTH):
        store(logs, row, log2(load(x, row)))
        store(powers, row, exp2(load(logs, row)))


def test_vector_log2_and_exp2_are_as_exact_as_they_claim():
    x = np.geomspace(1e-20, 1e20, 256 * WIDTH, dtype="f4")
    logs, powers = np.empty((2, len(x)), "f4")
    apply(x, logs, powers)
    np.testing.assert_allclose(logs, np.log2(x.astype(float)), rtol=2e-7, atol=2e-7)
    np.testing.assert_allclose(powers, 2.0 ** logs.astype(float), rtol=4e-6)
