"""What the plots of a user's data share: writing them, and laying sites out."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldfit.files import writing


def write_pages(path: Path, pages: Iterator[Figure]) -> None:
    """All the `pages` in a .pdf, or else the first, in the format of the name's ending."""
    with writing(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        if path.suffix.lower() == ".pdf":
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(draft) as book:
                for page in pages:
                    book.savefig(page)
        else:
            next(pages).savefig(draft)


def lay_out(axes: Axes, coords: np.ndarray, geographic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Give `axes` the ground's proportions, and return the x and y at which to draw the sites.
    A region across the date line stays whole."""
    (x, y), aspect = coords.T, 1.0
    if geographic and len(coords):
        if np.ptp(x % 360) < min(np.ptp(x) - 1, 300):
            x = x % 360
            axes.xaxis.set_major_formatter(lambda lon, _: f"{(lon + 180) % 360 - 180:g}")
        aspect = 1 / max(np.cos(np.radians(y.min() + y.max()) / 2), 0.2)
    axes.set_aspect(aspect, adjustable="datalim")
    return x, y
