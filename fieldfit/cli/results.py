"""Where the results of `estimate`, `validate` and `returns` go: to files, and to stdout."""

import sys
from pathlib import Path
from typing import Literal

import typer

from fieldfit.errors import InputError
from fieldfit.files import check_output

Format = Literal["table", "csv", "json"]


def check_outputs(data: list[Path], overwrite: bool, **asked: tuple[Path | None, str]) -> None:
    """Each flag's path, if it has one, needs one of its endings, and must be its own."""
    taken = {Path(file).resolve(): "holds the data" for file in data}
    for name, (path, endings) in asked.items():
        if path is None:
            continue
        if other := taken.get(path.resolve()):
            raise InputError(f"--{name} names {path}, which {other}; choose another file")
        taken[path.resolve()] = f"--{name} names too"
        check_output(f"--{name}", path, endings, overwrite)


def print_result(text: str, form: Format) -> None:
    """A table in the terminal's encoding, which may lack a name's letters, and else in UTF-8."""
    encoding = sys.stdout.encoding if form == "table" else "utf-8"
    typer.echo(text.encode(encoding, "backslashreplace"), nl=False)
