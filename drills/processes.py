"""Start a command as a user would, watch it, and end nothing but what it started."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

FIELDFIT = (sys.executable, "-m", "fieldfit")
SIMULATOR = INFERENCE_ACTOR = "ray::MapWorker"
TRAINING_WORKER = "ray::RayTrainWorker"
# Only a hang lasts this long.
PATIENCE_SECONDS = 900


class Command:
    """A running command. Leaving its `with` block kills whatever is left of it."""

    def __init__(self, *arguments, cwd, env=None):
        self._logs = tempfile.TemporaryDirectory()
        self._out, self._err = (Path(self._logs.name, name) for name in ("out", "err"))
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("RAY_", "MLFLOW_", "FIELDFIT_EMBEDDED"))
        }
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = psutil.Popen(
                [str(argument) for argument in arguments],
                cwd=cwd,
                env=inherited | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
                # A shell's background job, as these drills may be, hands on an ignored Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        self._family = {psutil.Process(self.process.pid)}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill_all()
        self.process.wait()
        print(f"$ {' '.join(self.process.args)}\n{self.stderr}{self.stdout}")

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def alive(self, title=""):
        """The command and its descendants, orphans included, whose title starts with `title`."""
        with suppress(psutil.NoSuchProcess):
            self._family.update(self.process.children(recursive=True))
        return [process for process in self._family if _runs_as(process, title)]

    def until(self, condition):
        """Wait, while the command runs, for `condition()` to be true, and return it."""

        def met():
            self.alive()
            ended = self.process.poll() is not None
            found = condition()
            assert found or not ended, f"the command ended first:\n{self.stderr}"
            return found

        return eventually(met)

    def until_said(self, text):
        self.until(lambda: text in self.stderr)

    def wait(self):
        """The exit status."""
        self.until(lambda: self.process.poll() is not None)
        return self.process.returncode

    def press_ctrl_c(self):
        """A terminal signals the whole process group."""
        os.killpg(self.process.pid, signal.SIGINT)

    def kill_all(self):
        for process in self.alive():
            with suppress(psutil.NoSuchProcess):
                process.kill()


def finished(*arguments, cwd, env=None, status=0):
    """Run a command to its end, and check its exit status."""
    with Command(*arguments, cwd=cwd, env=env) as command:
        assert command.wait() == status, command.stderr + command.stdout
        return command


def interrupted_and_then_killed(*arguments, cwd, first, second):
    """Run a command twice: Ctrl-C once `first(run)` is true, and a kill once `second(run)` is."""
    with Command(*arguments, cwd=cwd) as run:
        run.until(lambda: first(run))
        run.press_ctrl_c()
        assert run.wait() == 130
        assert run.stderr.endswith("run the same command again to resume\n")
        assert "Traceback" not in run.stderr
        assert run.alive() == []
    with Command(*arguments, cwd=cwd) as run:
        run.until(lambda: second(run))
        run.process.kill()
        eventually(lambda: not run.alive(), seconds=120)


def saying(text):
    return lambda run: text in run.stderr


def eventually(condition, seconds=PATIENCE_SECONDS):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"nothing came of waiting for {seconds} s"
        time.sleep(0.1)
    return found


def hard_at_work(actor):
    """Whether a simulation actor is in the middle of a task, which its title then names."""
    with suppress(psutil.NoSuchProcess):
        return ".submit" in " ".join(actor.cmdline())


def _runs_as(process, title):
    try:
        running = process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return running and " ".join(process.cmdline()).startswith(title)
    except psutil.NoSuchProcess:
        return False
