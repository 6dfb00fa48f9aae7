"""Outputs that appear whole or not at all."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fieldfit.errors import InputError

PICTURES = ".png, .svg or .pdf"
_SPELLINGS = {".tiff": ".tif", ".geotiff": ".tif", ".nc4": ".nc", ".geoparquet": ".parquet"}


def ending(path: Path) -> str:
    """That of the name, in its usual spelling."""
    return _SPELLINGS.get(path.suffix.lower(), path.suffix.lower())


def check_output(flag: str, path: Path, endings: str, overwrite: bool) -> None:
    """Raise unless `path` can be written, and has one of the `endings`, a phrase like PICTURES."""
    if ending(path) not in re.findall(r"\.\w+", endings) or path.is_dir():
        raise InputError(f"{flag} needs a file ending in {endings}, not '{path}'")
    refuse_existing(path, overwrite)
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: {folder} is not a directory")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


def refuse_existing(path: Path, overwrite: bool = False) -> None:
    """Raise unless `path` is free: absent, an empty folder, or given up by `overwrite`."""
    taken = any(path.iterdir()) if path.is_dir() else path.exists()
    if taken and not overwrite:
        raise InputError(f"{path} already exists; choose another place or pass --overwrite")


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling to write, which replaces `path` if the block succeeds."""
    path = path.absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """As `whole_file`, for a place that the user chose: a failure is an `InputError`."""
    try:
        with whole_file(path) as draft:
            yield draft
    except OSError as error:
        raise InputError(f"cannot write {path}: {str(error.strerror or error).lower()}") from None


def write_text(path: Path, text: str) -> None:
    """In UTF-8, as `writing` does."""
    with writing(path) as draft:
        draft.write_bytes(text.encode())
