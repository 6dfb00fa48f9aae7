"""The tables among parsed R objects.

rdata's own conversion takes the whole file at once, and fails on ordinary neighbours of a table,
such as a function or a matrix in a column. So only the vectors that make columns are converted.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Type

Table = list[tuple[str, pa.Array]]

_VECTORS = {
    Type.LGL: "a logical",
    Type.INT: "an integer",
    Type.REAL: "a numeric",
    Type.STR: "a text",
}
_OTHERS = {Type.CLO: "a function", Type.ENV: "an environment", Type.LANG: "an expression"}
_MOST_UNNAMED_COLUMNS = 3  # a wider matrix is a grid or a set of replicates


@dataclass(frozen=True)
class Node:
    """One R object. `encoding` is that of text which does not mark its own."""

    source: RObject
    encoding: str

    def __getitem__(self, attribute: str) -> "Node":
        """An attribute or a slot. Raises KeyError if there is none."""
        return self.attributes[attribute]

    @property
    def kind(self) -> Type:
        return self.source.info.type

    @property
    def attributes(self) -> dict[str, "Node"]:
        return dict(self._node(self.source.attributes).pairs()) if self.source.attributes else {}

    @property
    def classes(self) -> list[str]:
        return self.texts_of("class")

    @property
    def shape(self) -> tuple[int, ...]:
        given = self.attributes.get("dim")
        return tuple(map(int, given.source.value)) if given else (len(self.source.value),)

    def pairs(self) -> Iterator[tuple[str, "Node"]]:
        """The named entries of a list, or of the chain that holds attributes or saved objects."""
        if self.kind is Type.VEC:
            yield from zip(self.texts_of("names"), self.entries(), strict=False)
        link = self.source
        while link.info.type is Type.LIST and link.tag is not None:
            yield str(self._text(self._node(link.tag).source.value)), self._node(link.value[0])
            link = link.value[1]

    def texts(self) -> list[str | None]:
        return [self._text(entry) for entry in self.source.value] if self.kind is Type.STR else []

    def describe(self, depth: int = 1) -> str:
        """What the object is, in a few words."""
        if self.kind in _VECTORS:
            size = " x ".join(f"{length:,}" for length in self.shape)
            noun = {1: "vector", 2: "matrix"}.get(len(self.shape), "array")
            return f"{_VECTORS[self.kind]} {noun} of {size}"
        if self.classes and "data.frame" not in self.classes:
            return f"an object of class {self.classes[0]}"
        if self.kind is not Type.VEC:
            return _OTHERS.get(self.kind, f"an object of type {self.kind.name}")
        noun = "a data frame" if self.classes else "a list"
        parts = contents(dict(self.pairs()), depth - 1) if depth else ""
        return f"{noun} of {parts or format(len(self.source.value), ',') + ' entries'}"

    def table(self) -> Table:
        """The columns of a data frame, list, matrix, or object of sp and sf, but its geometry."""
        if self.kind is Type.S4:
            return self["data"].table() if "data" in self.attributes else []
        if self.kind in _VECTORS:
            return self.columns("") if len(self.shape) == 2 and any(self._column_names()) else []
        return table_of(list(self.pairs()))

    def columns(self, name: str) -> Table:
        """The columns that the object makes as the entry `name` of a list."""
        if self.kind is Type.VEC and "data.frame" in self.classes:
            return self.table()
        if self.kind not in _VECTORS or len(self.shape) > 2:
            return []
        cells = self._cells()
        if len(self.shape) == 1 or (self.shape[1] == 1 and name):
            return [(name, cells)]
        rows, count = self.shape
        names = self._column_names()
        if not names and count <= _MOST_UNNAMED_COLUMNS:
            is_place = count == 2 and name.casefold() in ("coords", "coord", "locs", "loc")
            names = ["x", "y"] if is_place else [f"{name}.{i + 1}" for i in range(count)]
        return [(each, cells[i * rows : (i + 1) * rows]) for i, each in enumerate(names)]

    def _cells(self) -> pa.Array:
        if self.kind is Type.STR:
            return pa.array(self.texts(), pa.string())
        numbers = self.source.value
        cells, absent = np.ma.getdata(numbers), np.ma.getmaskarray(numbers)
        if "factor" in self.classes:
            codes = pa.array(np.where(absent, 1, cells) - 1, mask=absent | (cells < 1))
            return pa.array(self["levels"].texts(), pa.string()).take(codes).dictionary_encode()
        if "integer64" in self.classes:  # bit64 keeps whole numbers in the bits of doubles
            cells = cells.view(np.int64)
            absent = cells == np.iinfo(np.int64).min
        return pa.array(cells, mask=absent)

    def _column_names(self) -> list[str]:
        names = self.attributes.get("dimnames")
        return [str(text) for text in names.entries()[-1].texts()] if names else []

    def entries(self) -> list["Node"]:
        """Those of a list, named or not."""
        return [self._node(entry) for entry in self.source.value]

    def texts_of(self, attribute: str) -> list[str]:
        """An attribute's texts, or none if it is absent."""
        given = self.attributes.get(attribute)
        return [text or "" for text in given.texts()] if given else []

    def _node(self, source: RObject) -> "Node":
        return Node(source.referenced_object or source, self.encoding)

    def _text(self, letters: RObject) -> str | None:
        if letters.value is None:
            return None
        marks = letters.info.gp
        marked = "utf-8" if marks & CharFlags.UTF8 else marks & CharFlags.LATIN1 and "latin-1"
        return letters.value.decode(marked or self.encoding, "backslashreplace")


def table_of(entries: list[tuple[str, Node]]) -> Table:
    """The columns that have the commonest length. The other entries are settings or outlines."""
    columns = [column for name, node in entries for column in node.columns(name)]
    lengths = Counter(len(cells) for _, cells in columns)
    rows = max(lengths, key=lambda length: (length > 1, lengths[length]), default=0)
    return [(name, cells) for name, cells in columns if len(cells) == rows]


def contents(objects: dict[str, Node], depth: int = 1) -> str:
    """The first few objects, each with what it is."""
    shown = [f"'{name[:40]}' ({node.describe(depth)})" for name, node in list(objects.items())[:6]]
    more = len(objects) - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")
