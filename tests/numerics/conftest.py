import importlib
import sys

import pytest

from fieldfit.numerics import digests
from fieldfit.numerics.cache import cache_folder

HEAD = "import numpy as np\nfrom fieldfit.numerics.compiled import kernel, part\n"


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Writes modules, and imports the last as a new process would, with a cache of its own."""
    names = set()

    def forget():
        for name in names:
            sys.modules.pop(name, None)
        for memory in (cache_folder, digests.source, digests._read_ahead):
            memory.cache_clear()

    def imported(**sources):
        names.update(sources)
        forget()
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(HEAD + source)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    monkeypatch.setenv("FIELDFIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    yield imported
    forget()
