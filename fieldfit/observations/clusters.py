"""Cell clusters, the paper's moving windows: a cell together with its neighbours."""

from collections import Counter
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fieldfit.dataset import Dataset
from fieldfit.errors import InputError
from fieldfit.observations import limits
from fieldfit.observations.cells import Grid
from fieldfit.observations.records import Observations, sort_by_code

if TYPE_CHECKING:
    import pandas as pd


class Clusters:
    """Every cluster that holds data. Observations are held once; a cluster is built on demand.

    `table` has a row for each cluster, sorted by `cell`: its centre (`lon`, `lat`), and the
    observations in that cell alone (`n_cell`) and in the whole cluster (`n`).
    """

    def __init__(self, observations: Observations, resolution: int) -> None:
        if not observations.geographic:
            raise InputError("a map needs longitudes and latitudes; name them with --lon and --lat")
        self.grid = Grid(resolution)
        self._observations = observations
        cells = self.grid.label(observations.coords)
        _check_count(len(cells.names))
        self._order, starts = sort_by_code(cells.codes, len(cells.names))
        self._spans = dict(zip(cells.names, pairwise(starts.tolist()), strict=True))
        self.table = self._tabulate()

    def __getstate__(self) -> dict[str, Any]:
        """Without the table, for which every worker would have to load pandas."""
        return {name: value for name, value in vars(self).items() if name != "table"}

    def data(self, cell: str) -> Dataset:
        """The observations in the cell and its neighbours."""
        spans = [self._spans.get(member, (0, 0)) for member in self._members(cell)]
        return self._observations.data(np.concatenate([self._order[a:b] for a, b in spans]))

    def _members(self, cell: str) -> list[str]:
        return [cell, *self.grid.neighbours(cell)]

    def _tabulate(self) -> "pd.DataFrame":
        import pandas as pd

        in_cell = Counter({cell: stop - start for cell, (start, stop) in self._spans.items()})
        in_cluster: Counter[str] = Counter()
        for cell, count in in_cell.items():
            for centre in self._members(cell):  # being neighbours is mutual
                in_cluster[centre] += count
        _check_count(len(in_cluster))
        cells = sorted(in_cluster)
        lon, lat = self.grid.centres(cells).T
        n_cell, n = ([counts[cell] for cell in cells] for counts in (in_cell, in_cluster))
        return pd.DataFrame({"cell": cells, "lon": lon, "lat": lat, "n_cell": n_cell, "n": n})


def _check_count(cells: int) -> None:
    limits.refuse_beyond(limits.MAX_CLUSTERS, cells, "cells", "lower --resolution")
