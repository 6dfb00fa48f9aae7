"""The files that lie beside a GIS file, and the few of them that GDAL is allowed to see.

GDAL opens whatever it finds beside a file, with any driver, and some drivers follow addresses.
It also reads meaning into names. So it is given a folder of its own, with plain names.
"""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fieldfit.errors import InputError
from fieldfit.observations import crs
from fieldfit.observations.options import ReadOptions

_ONE_CELL = "ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"


def beside(path: Path, ending: str) -> Path | None:
    """The file that has `ending`, in either case, after the name of `path` or after its stem."""
    names = (stem + end for stem in (path.name, path.stem) for end in (ending, ending.upper()))
    return next((file for name in names if (file := path.with_name(name)).is_file()), None)


@contextmanager
def alone(files: Mapping[str, Path | None]) -> Iterator[Path]:
    """A folder with only these files, each as "data" and its ending. Yields the first."""
    with tempfile.TemporaryDirectory(prefix="fieldfit-in-") as folder:
        for ending, file in files.items():
            if file is not None:
                _link(file.absolute(), Path(folder, f"data{ending}"))
        yield Path(folder, f"data{next(iter(files))}")


def stated_system(given: Any, options: ReadOptions) -> str | None:
    """The system that a file states. One that is not understood needs --crs in its place."""
    if not given or options.crs == "none":
        return None
    try:
        system = crs.parse(given)
    except InputError as error:
        if options.crs is not None:
            return None
        raise InputError(f"{error}; give the right one with {options.crs_flag}") from None
    return None if crs.name(system).casefold().startswith("undefined") else system


def prj_system(path: Path, options: ReadOptions) -> str | None:
    """The system in the .prj beside `path`."""
    if (prj := beside(path, ".prj")) is None:
        return None
    text = prj.read_bytes().decode("utf-8-sig", "replace").strip()
    given = (text.startswith("Projection") and _from_keywords(prj)) or text
    try:
        system = stated_system(given, options)
    except InputError as error:
        raise InputError(f"in {prj.name}, {error}") from None
    return system and crs.registered(system)


def no_prj_notes(path: Path, options: ReadOptions) -> list[str]:
    """A note if neither a .prj nor a flag says what the coordinates are."""
    if beside(path, ".prj") or options.crs is not None or (options.lon and not options.sites_only):
        return []
    taken = "to be in the data's system" if options.sites_only else "as a plane, in no known unit"
    return [f"{path.name} has no .prj, so it is taken {taken}; {options.crs_flag} gives its own."]


def _from_keywords(prj: Path) -> Any:
    """ArcInfo's older form, which GDAL reads only beside a grid."""
    import rasterio

    with alone({".asc": None, ".prj": prj}) as grid:
        grid.write_text(_ONE_CELL)
        with rasterio.open(grid, driver="AAIGrid") as dataset:
            return dataset.crs


def _link(file: Path, link: Path) -> None:
    try:
        link.symlink_to(file)
    except OSError:  # Windows allows links only to some users
        shutil.copyfile(file, link)
