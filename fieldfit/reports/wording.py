"""Numbers and users' text, as every kind of report shows them."""

import math
import re
import textwrap
from collections.abc import Iterable
from typing import Any

from rich.cells import cell_len

PROSE_WIDTH = 88
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")


def rounded(value: float, figures: int = 3) -> str:
    """To significant figures, with an exponent only for the very large or small."""
    value = float(f"{value:.{figures}g}")
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{figures}g}"
    return f"{value:,.0f}" if abs(value) >= 10 ** (figures - 1) else f"{value:#.{figures}g}"


def counted(count: int, noun: str) -> str:
    """For example "1 group" or "1,200 groups"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """With line breaks and a terminal's control codes spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def wrapped(*sentences: str) -> list[str]:
    """Each as a printable paragraph."""
    return [textwrap.fill(printable(one), PROSE_WIDTH, subsequent_indent="  ") for one in sentences]


def plot_text(text: str, width: int = 200) -> str:
    """On one line, and never read by matplotlib as a formula."""
    line = printable(" ".join(text.split()))
    return (line if len(line) <= width else line[: width - 1] + "…").replace("$", r"\$")


def csv_text(lines: Iterable[Iterable[Any]]) -> str:
    """Lines of cells as CSV."""
    return "".join(",".join(map(csv_field, line)) + "\n" for line in lines)


def csv_field(cell: Any) -> str:
    """One cell of CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Semicolons and tabs are quoted too, since some spreadsheets split on them.
    """
    if isinstance(cell, list):
        cell = ";".join(cell)
    if not isinstance(cell, str):
        return "" if cell is None or math.isnan(cell) else str(cell)
    if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        cell = f"'{cell}"
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', cell) else cell


def aligned(table: list[list[str]]) -> list[str]:
    """The lines of a table, with its columns padded to one width."""
    table = [[printable(cell) for cell in line] for line in table]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
    padded = (
        (cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        for line in table
    )
    return ["  ".join(line).rstrip() for line in padded]
