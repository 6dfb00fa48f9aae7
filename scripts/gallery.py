"""Run the gallery's pages as a reader would, and check that they show what happens.

A page's `sh` and `python` blocks run in order, in a folder that holds the public data sets and
`examples/`. A block with a title only shows a file. An `Output` block must match what the block
before it printed, and each picture must have been drawn. `--update` rewrites both instead.
"""

import argparse
import io
import math
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, redirect_stdout
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
GALLERY, DATA = ROOT / "docs" / "gallery", ROOT.parent / "shared" / "data"
STEP = re.compile(
    r"^```(?P<language>sh|python)\n(?P<code>.*?)^```\n"
    r'(?:\n```text title="Output"\n(?P<output>.*?)^```\n)?',
    re.DOTALL | re.MULTILINE,
)
PICTURE = re.compile(r"\]\(images/([\w.-]+)\)")
DATA_FILE = re.compile(r"^\*\*Data\.\*\* `", re.MULTILINE)  # a page of real data opens so
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?)")
WIDEST = 1100  # pixels


class PageError(Exception):
    """A page does not show what happens."""


def run_block(language: str, code: str, names: dict[str, object]) -> str:
    """What it prints on stdout. A page's Python blocks share their `names`."""
    if language == "python":
        with redirect_stdout(printed := io.StringIO()):
            exec(code, names)
        return printed.getvalue()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", code], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    if done.returncode:
        raise PageError(f"{code}failed:\n{done.stderr}")
    return done.stdout


def alike(shown: str, printed: str) -> bool:
    """The same words, and numbers within 20% or 3 in the last decimal, since CPUs round apart."""
    ours, theirs = (NUMBER.split(" ".join(text.split())) for text in (shown, printed))
    return ours[::2] == theirs[::2] and all(map(_near, ours[1::2], theirs[1::2]))


def _near(shown: str, printed: str) -> bool:
    decimals = len(shown.partition(".")[2])
    numbers = (float(text.replace(",", "")) for text in (shown, printed))
    return math.isclose(*numbers, rel_tol=0.2, abs_tol=3.01 * 10**-decimals if decimals else 1)


def run_page(text: str, update: bool) -> str:
    """Run it in the working folder, and return it with today's outputs."""
    names: dict[str, object] = {}

    def step(found: re.Match[str]) -> str:
        printed, shown = run_block(found["language"], found["code"], names), found["output"]
        if shown is None:
            return found[0]
        if not (update or alike(shown, printed)):
            raise PageError(f"the page shows\n{shown}but the code printed\n{printed}")
        lines = "".join(line.rstrip() + "\n" for line in printed.strip("\n").splitlines())
        return text[found.start() : found.start("output")] + lines + "```\n"

    return STEP.sub(step, text)


def keep_small(drawn: Path) -> None:
    picture = Image.open(drawn).convert("RGB")
    picture.thumbnail((WIDEST, 2 * WIDEST), Image.Resampling.LANCZOS)
    # The default method would merge the rare colours at a colour bar's ends.
    picture = picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=100)
    picture.save(GALLERY / "images" / drawn.name, optimize=True)


def check(page: Path, update: bool) -> None:
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for source in [ROOT / "examples", *DATA.glob("*")]:
            Path(source.name).symlink_to(source)
        fresh = run_page(text, update)
        for name in PICTURE.findall(text):
            if not (drawn := next(Path().rglob(name), None)):
                raise PageError(f"nothing drew {name}")
            if update:
                keep_small(drawn)
    if update:
        page.write_text(fresh, "utf-8")


def main() -> None:
    sys.path.insert(0, "")  # as in a reader's own Python session
    pages = {page.stem: page for page in sorted(GALLERY.glob("*.md")) if page.stem != "index"}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", help=f"some of {', '.join(pages)}; by default all")
    parser.add_argument("--update", action="store_true", help="rewrite outputs and pictures")
    arguments, failed = parser.parse_args(), []
    if unknown := set(arguments.pages) - set(pages):
        parser.error(f"there is no page {min(unknown)}")
    for name in arguments.pages or pages:
        if not DATA.is_dir() and DATA_FILE.search(pages[name].read_text("utf-8")):
            absent = "../shared/data, which holds the public data sets, is absent"
            if os.environ.get("CI") == "true":
                sys.exit(f"{name}: {absent}")
            print(f"{name}: skipped, as {absent}")
            continue
        started = time.monotonic()
        try:
            check(pages[name], arguments.update)
            print(f"{name}: ran in {time.monotonic() - started:.0f} s", flush=True)
        except PageError as error:
            failed.append(name)
            print(f"{name}: {error}", flush=True)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}. If the code is right, run again with --update")


if __name__ == "__main__":
    main()
