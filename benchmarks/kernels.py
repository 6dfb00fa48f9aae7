"""How close the busiest kernels come to one core's peak of float32 arithmetic."""

from collections.abc import Iterator

import numpy as np

from benchmarks.cases import cases_for
from benchmarks.results import Result, take_turns
from fieldfit.dataset import Dataset
from fieldfit.estimators.families import family_of
from fieldfit.estimators.features.neighbourhoods import KNOTS
from fieldfit.estimators.networks.backends import compute_messages
from fieldfit.estimators.networks.batches import join
from fieldfit.estimators.networks.message_kernels import pass_gradients, pass_messages
from fieldfit.estimators.training.simulations import Stream, simulate_examples
from fieldfit.estimators.vecchia.residuals import BLOCK, Vecchia
from fieldfit.estimators.vecchia.tables import RANGES
from fieldfit.numerics.compiled import kernel
from fieldfit.numerics.lanes import WIDTH, load, store
from fieldfit.recipes import load_recipe

# Vector instructions for each edge, counted from the source; a fused multiply-add counts as one.
FORWARD, BACKWARD = 32, 46
ROUNDS = 2_000_000


@kernel
def _multiply_add(x: np.ndarray) -> None:
    """Ten independent chains, enough to hide the instruction's latency."""
    a, b, c, d, e = load(x, 0), load(x, 1), load(x, 2), load(x, 3), load(x, 4)
    f, g, h, i, j = load(x, 5), load(x, 6), load(x, 7), load(x, 8), load(x, 9)
    p, q = load(x, 10), load(x, 11)
    for _ in range(ROUNDS):
        a, b, c, d, e = a * p + q, b * p + q, c * p + q, d * p + q, e * p + q
        f, g, h, i, j = f * p + q, g * p + q, h * p + q, i * p + q, j * p + q
    store(x, 0, a + b + c + d + e + f + g + h + i + j)


def shares_of_peak() -> Iterator[Result]:
    batch = join(list(simulate_examples(load_recipe("paper"), Stream.TEST, range(8))))
    rng = np.random.default_rng(0)
    h, table = (rng.random((rows, WIDTH), "f4") for rows in (len(batch.nodes), KNOTS))
    state = *batch[:4], h, table, 0.4, 1.5, *compute_messages(batch, h, table, 0.4, 1.5)[2:]
    by = np.zeros_like(h), np.zeros_like(table), np.zeros((len(batch.fields), 2, WIDTH), "f4")
    (case,), neighbours = cases_for("gp", 4_000, 1), 24
    kriging = Vecchia(
        family_of(load_recipe("gp")).prepare(Dataset.of(case.coords, case.values)), neighbours
    )
    anchors, size, x = np.full(WIDTH, 0.2), neighbours + BLOCK, np.full(12 * WIDTH, 0.5, "f4")
    works = {
        "messages, forward": (lambda: pass_messages(*state), FORWARD * len(batch.neighbours)),
        "messages, backward": (
            lambda: pass_gradients(*state, h, *by),
            BACKWARD * len(batch.neighbours),
        ),
        "kriging residuals": (
            lambda: kriging.residuals(anchors[:RANGES], anchors, 1.0),
            kriging.blocks * (size**3 / 6 + 2 * size**2),  # the factor, two solves and the filling
        ),
    }
    for name, (work, instructions) in works.items():
        ours, peak = take_turns(work, lambda: _multiply_add(x), rounds=21)
        rate, best = instructions / ours / 1e9, 10 * ROUNDS / peak / 1e9
        detail = f"{rate:.2f} against {best:.2f} billion {WIDTH}-lane instructions a second"
        yield Result(f"{name}, share of the multiply-add peak", rate / best, detail)
