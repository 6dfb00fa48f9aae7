"""A training run's output folder, and the record in it that lets the run resume.

`run.json` holds the recipe, the MLflow run, the registered URI and the names of the files that
fieldfit wrote. `checkpoint.zip` is there while training is unfinished.
"""

import fcntl
import json
import os
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from fieldfit.errors import InputError
from fieldfit.files import whole_file, whole_folder
from fieldfit.platform.messages import Checkpoint
from fieldfit.recipes import Recipe

RESULTS = ("model", "assessment")


class Record(BaseModel):
    """The content of `run.json`."""

    format: Literal[1] = 1
    recipe: Recipe
    history: list[dict[str, float]] = []
    files: list[str] = []
    mlflow_run: str | None = None
    registered: str | None = None
    finished: bool = False


class Workspace:
    """Checks on creation that `recipe` may be trained into `folder`, and changes nothing yet."""

    def __init__(self, folder: Path, recipe: Recipe, overwrite: bool = False) -> None:
        self.folder, self._overwrite = folder, overwrite
        self.model, self.assessment = (folder / name for name in RESULTS)
        self._record_path, self._checkpoint_path = folder / "run.json", folder / "checkpoint.zip"
        self._recipe = recipe
        self._survey()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out, and clear away the result that `overwrite` gave up."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with _locked(self.folder):
            self._survey()  # another run may have ended since the first look
            if not self._resuming:
                self._checkpoint_path.unlink(missing_ok=True)
                for name in RESULTS:
                    self._discard(self.folder / name)
                self.update()
            yield

    def update(self, **changes: Any) -> None:
        """Change fields of the record, on disk too."""
        self.record = self.record.model_copy(update=changes)
        with whole_file(self._record_path) as draft:
            draft.write_text(self.record.model_dump_json(indent=2) + "\n")

    @contextmanager
    def writing(self, result: Path) -> Iterator[Path]:
        """Yield a folder to fill, which then takes the place of `result`, whole."""
        with whole_folder(result) as draft:
            yield draft
            written = {f"{result.name}/{name}" for name in _files(draft)}
            self.update(files=sorted({*self.record.files, *written}))
            self._discard(result)

    def save_checkpoint(self, checkpoint: Checkpoint) -> None:
        with whole_file(self._checkpoint_path) as draft, zipfile.ZipFile(draft, "w") as archive:
            archive.writestr("history.json", json.dumps(checkpoint.history))
            archive.writestr("trainer.zip", checkpoint.state)

    def load_checkpoint(self) -> Checkpoint | None:
        if not self._checkpoint_path.exists():
            return None
        try:
            with zipfile.ZipFile(self._checkpoint_path) as archive:
                history = json.loads(archive.read("history.json"))
                return Checkpoint(history, archive.read("trainer.zip"))
        except (zipfile.BadZipFile, KeyError, ValueError):
            raise InputError(
                f"{self._checkpoint_path} is damaged; delete it to train from the start"
            ) from None

    def finish(self) -> None:
        """Mark the result as one that only `overwrite` replaces."""
        self._checkpoint_path.unlink(missing_ok=True)
        self.update(finished=True)

    def _survey(self) -> None:
        require_folder(self.folder)
        earlier = self._read_record()
        self._refuse_foreign(earlier)
        self._resuming = bool(earlier and not earlier.finished and earlier.recipe == self._recipe)
        self.record = earlier if earlier and self._resuming else Record(recipe=self._recipe)
        if earlier and not self._resuming and not self._overwrite:
            held = "a finished result" if earlier.finished else "a run of a different recipe"
            raise InputError(
                f"{self.folder} holds {held}; choose another --out or pass --overwrite"
            )

    def _read_record(self) -> Record | None:
        if not self._record_path.exists():
            return None
        try:
            return Record.model_validate_json(self._record_path.read_bytes())
        except (ValidationError, OSError):
            raise InputError(
                f"{self._record_path} is not a record that this fieldfit can read; "
                "choose another --out"
            ) from None

    def _refuse_foreign(self, earlier: Record | None) -> None:
        ours = {*earlier.files, self._checkpoint_path.name} if earlier else set()
        for place in (self.model, self.assessment, self._checkpoint_path):
            if place.is_dir() and not place.is_symlink():
                present = [f"{place.name}/{name}" for name in _files(place)]
            else:
                present = [place.name] if os.path.lexists(place) else []
            if foreign := sorted(set(present) - ours):
                raise InputError(
                    f"{self.folder / foreign[0]} is not from a fieldfit run in this folder and "
                    "would be lost; move it or choose another --out"
                )

    def _discard(self, result: Path) -> None:
        """Move it aside first, so that no half of it is ever seen under its name."""
        if result.exists():
            aside = result.with_name(f".discarded.{result.name}")
            shutil.rmtree(aside, ignore_errors=True)
            shutil.rmtree(result.rename(aside))


def require_folder(folder: Path) -> None:
    """Raise unless `folder` is, or can become, a folder that this user can write to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder; choose another --out")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} cannot be written to; choose another --out")


def _files(folder: Path) -> list[str]:
    return [path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir()]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another fieldfit run is writing to {folder}") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)
