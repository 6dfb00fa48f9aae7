import sys
from typing import NamedTuple

import pytest

from fieldfit.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, monkeypatch):
    """Run `fieldfit ARGUMENTS` in this process, to save its start-up. Not for Ray's commands."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["fieldfit", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
