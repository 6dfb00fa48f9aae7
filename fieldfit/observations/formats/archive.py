"""A GIS file in a zip archive. Only that file and its companions are unpacked."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath

from fieldfit.errors import InputError
from fieldfit.observations import limits
from fieldfit.observations.formats.choosing import choose_table
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.kinds import signed_kind
from fieldfit.observations.options import ReadOptions

_DATA = (".shp", ".gpkg", ".geojson", ".tif", ".tiff", ".asc")
_TELLING = (".vrt", ".kml", ".dbf")  # not read, but their refusals say why
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".aux.xml", ".msk", ".tfw", ".tifw", ".wld")
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}


@contextmanager
def unpacked(path: Path, options: ReadOptions) -> Iterator[tuple[Path, ReadOptions]]:
    """The file to read, and without any --table that chose it. Other files stand for themselves."""
    if not (members := _members(path)):
        yield path, options
        return
    member = _chosen(members, options)
    if len(members) > 1 or member.suffix.lower() != ".gpkg":
        options = replace(options, table=None, at_table=None)
    with tempfile.TemporaryDirectory(prefix="fieldfit-in-") as folder:
        with reading_as("a zip archive"), zipfile.ZipFile(path) as archive:
            _extract(archive, member, Path(folder), path.stat().st_size)
        try:
            yield Path(folder, member.name), options
        except InputError as error:
            raise type(error)(f"{member.name}: {error}") from None


def _members(path: Path) -> list[PurePosixPath]:
    if signed_kind(path) != "workbook" or not zipfile.is_zipfile(path):
        return []
    with reading_as("a zip archive"), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    found = [] if _WORKBOOK_PARTS & set(names) else map(_as_path, names)
    shown = [name for name in found if not name.name.startswith(".")]
    data = [name for name in shown if name.suffix.lower() in _DATA]
    return data or [name for name in shown if name.suffix.lower() in _TELLING]


def _chosen(members: list[PurePosixPath], options: ReadOptions) -> PurePosixPath:
    """By its stem, or by its whole path where two share one."""
    if len(members) == 1 and members[0].suffix.lower() == ".gpkg":
        return members[0]
    stems = [member.stem for member in members]
    named = {m.stem if stems.count(m.stem) == 1 else str(m): m for m in members}
    exact = [member for member in members if options.wanted_table in (member.name, str(member))]
    return exact[0] if len(exact) == 1 else named[choose_table(list(named), "layer", options)]


def _extract(archive: zipfile.ZipFile, member: PurePosixPath, folder: Path, packed: int) -> None:
    stems = str(member), str(member.with_suffix(""))
    wanted = {str(member).lower(), *((stem + end).lower() for stem in stems for end in _COMPANIONS)}
    parts = [part for part in archive.infolist() if str(_as_path(part.filename)).lower() in wanted]
    limits.check_unpacked(sum(part.file_size for part in parts), packed)
    if any(part.flag_bits & 1 for part in parts):
        raise InputError("is locked with a password; unpack it first")
    for part in parts:
        name = _as_path(part.filename).name
        with archive.open(part) as source, (folder / name).open("wb") as copy:
            shutil.copyfileobj(source, copy)


def _as_path(name: str) -> PurePosixPath:
    return PurePosixPath(name.replace("\\", "/").replace(":", "_"))
