import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from fieldfit.numerics import helpers

TOY = """
@kernel
def first(x): return x + 1
@kernel
def last(x, pair): return x[0] + pair[1]
@kernel
def unplanned(): return 0
"""
PLAN = [["toy.first", "int64"], ["toy.last", "float64 1 C", ["int64", "int64"]], ["toy.gone"]]


@pytest.fixture
def started(tmp_path, monkeypatch):
    """The helpers that have been started, on a machine of two cores."""
    processes = []

    def start(*arguments, **options):
        processes.append(subprocess.Popen(*arguments, **options))
        return processes[-1]

    (tmp_path / "plans.json").write_text(json.dumps({"toy": PLAN}))
    monkeypatch.setattr(helpers, "PLANS", tmp_path / "plans.json")
    monkeypatch.setattr(helpers, "Popen", start)
    monkeypatch.setattr("fieldfit.machine.local_cpus", lambda: 2)
    return processes


def test_the_plans_are_those_of_todays_kernels():
    root = Path(__file__).parents[2]
    command = [sys.executable, "-m", "scripts.plan_kernels", "--check"]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_a_fit_finds_what_its_helper_compiled_and_the_next_needs_none(imported, started, capfd):
    for _ in range(2):
        toy = imported(toy=TOY)
        with helpers.helped("toy"):
            assert toy.first(1) == 2 and [helper.wait(120) for helper in started] == [0]
            assert toy.last(toy.np.ones(1), (2, 3)) == 4 and toy.last.stats.cache_hits
    assert not capfd.readouterr().out


def test_helpers_end_with_a_fit_that_fails(imported, started):
    with pytest.raises(ZeroDivisionError), helpers.helped("toy"):
        imported(toy=TOY).first(1) // 0
    assert len(started) == 1 and not psutil.pid_exists(started[0].pid)


def test_a_helper_ends_when_its_parents_pipe_closes(imported, started):
    hang = f"import os, time\nif os.getpid() != {os.getpid()}: time.sleep(600)"
    with helpers.helped("toy"):
        imported(toy=TOY + hang).first(1)
        started[0].stdin.close()
        assert started[0].wait(120) == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("fieldfit.machine.local_cpus", lambda: 1),
        ("fieldfit.numerics.helpers.cache_folder", lambda: None),
        ("fieldfit.numerics.helpers.parent_process", lambda: "a pool"),
        ("sys.executable", "/usr/bin/qgis"),
    ],
)
def test_no_helper_starts_where_it_should_not(imported, started, monkeypatch, name, value):
    monkeypatch.setattr(name, value)
    with helpers.helped("toy"):
        assert imported(toy=TOY).first(1) == 2 and not started


def test_no_helper_starts_under_ray_or_off_the_plan(imported, started, monkeypatch):
    toy = imported(toy=TOY)
    with helpers.helped("toy"):
        assert toy.unplanned() == 0 and not started
        monkeypatch.setitem(sys.modules, "ray", SimpleNamespace(is_initialized=lambda: True))
        assert toy.first(1) == 2 and not started
