import os
import subprocess
import sys
from pathlib import Path

import pytest

OFFLINE = Path(__file__).parents[2] / "scripts" / "offline"
INTERFACES = "import socket; print(*(name for _, name in socket.if_nameindex())); exit(3)"


def test_a_command_sees_only_loopback_and_keeps_its_exit_status():
    done = subprocess.run(
        [OFFLINE, sys.executable, "-c", INTERFACES], capture_output=True, text=True
    )
    if "ordinary network" in done.stderr:
        pytest.skip("no network namespace can be made here")
    assert (done.stdout, done.returncode) == ("lo\n", 3)


@pytest.mark.parametrize(("ci", "stdout", "status"), [("true", "", 1), ("", "ran\n", 0)])
def test_without_a_namespace_it_says_so_and_fails_only_in_ci(tmp_path, ci, stdout, status):
    (tmp_path / "unshare").write_text("#!/bin/sh\necho refused >&2\nexit 1\n")
    (tmp_path / "unshare").chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "CI": ci}
    done = subprocess.run([OFFLINE, "echo", "ran"], env=env, capture_output=True, text=True)
    assert (done.stdout, done.returncode) == (stdout, status)
    assert "cannot make a network namespace" in done.stderr
