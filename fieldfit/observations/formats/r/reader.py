"""Tables saved by R (.rda, .RData, .rds). The file is parsed; no R code is run."""

import warnings
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import rdata.parser

from fieldfit.errors import InputError
from fieldfit.observations.columns import Columns
from fieldfit.observations.formats.choosing import choose_columns, choose_table, coordinate_roles
from fieldfit.observations.formats.failures import reading_as
from fieldfit.observations.formats.r.objects import Node, Table, contents, table_of
from fieldfit.observations.formats.r.spatial import geometry_of
from fieldfit.observations.formats.sidecars import stated_system
from fieldfit.observations.formats.tables.arrow import SAMPLE_ROWS, columns_of, numeric_names
from fieldfit.observations.options import ReadOptions

_CHECKSUMMED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ")
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_REMEDY = "in R, save a data frame alone with saveRDS or write.csv"


def read(path: Path, options: ReadOptions) -> Columns:
    """Read the file's one table, or the one named by --table."""
    with reading_as("R data"):
        root = _parse(path, options)
        is_workspace = root.kind is rdata.parser.RObjectType.LIST
        objects = dict(root.pairs()) if is_workspace else {path.stem: root}
        nodes = _with_inner(objects)
        tables = _tables(objects, nodes, path.stem, options)
        if not tables:
            held = contents(objects) if is_workspace else root.describe()
            raise InputError(f"holds no table of sites and values, but {held}; {_REMEDY}")
        chosen = choose_table(list(tables), "table", options)
        columns = _columns(tables[chosen], nodes.get(chosen), options)
    columns.heeded |= {"table", "encoding"}
    if options.table is None and len(objects) > 1 and chosen in objects:
        columns.notes.append(f"The table is '{chosen}'; --table names another.")
    return columns


def _columns(table: Table, node: Node | None, options: ReadOptions) -> Columns:
    def fetch(name: str) -> pa.ChunkedArray:
        return pa.chunked_array([dict(table)[name]])

    names = [name for name, _ in table]
    numeric = numeric_names(pa.table([cells[:SAMPLE_ROWS] for _, cells in table], names))
    if node is None or (geometry := geometry_of(node)) is None:
        return columns_of(fetch, choose_columns(names, numeric, options), options)
    from fieldfit.observations.formats.vectors import features

    system = stated_system(geometry.crs, options)
    layer = features.Layer(names, numeric, fetch, lambda: [geometry.shapes()], system)
    columns = features.columns_of(layer, options, or_columns="data.frame" in node.classes)
    return replace(columns, grid=geometry.grid, line_word="row")


def _parse(path: Path, options: ReadOptions) -> Node:
    content = path.read_bytes()
    if content.startswith(_ZSTANDARD):
        raise InputError("is compressed by zstd, which is not read; in R, save it with gzip or xz")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the ending of the file's name
            parsed = rdata.parser.parse_data(content)
    except (NotImplementedError, KeyError, ValueError, RecursionError) as error:
        if held := _unsupported(error, content.startswith(_CHECKSUMMED)):
            raise InputError(f"holds {held}, which cannot be read here; {_REMEDY}") from None
        raise
    return Node(parsed.object, options.encoding or "utf-8")


def _unsupported(error: Exception, checksummed: bool) -> str | None:
    """What stopped the parser, if that is something which a sound file may hold."""
    if "RObjectType.RAW" in str(error):
        return "a vector of raw bytes"
    if isinstance(error, KeyError):
        return f"a vector of the special class {str(error).removeprefix('b')}"
    if checksummed and (isinstance(error, RecursionError) or "RObjectType" in str(error)):
        return "code, a connection or very many objects"
    return None


def _with_inner(objects: dict[str, Node]) -> dict[str, Node]:
    """The objects, and the data frames in those that are lists."""
    lists = [node for node in objects.values() if "data.frame" not in node.classes]
    entries = (pair for outer in lists for pair in outer.pairs())
    return {name: node for name, node in entries if "data.frame" in node.classes} | objects


def _tables(
    objects: dict[str, Node], nodes: dict[str, Node], stem: str, options: ReadOptions
) -> dict[str, Table]:
    """Data frames come first, also those in a list. Then lists, matrices and loose vectors."""
    spatial = {name for name, node in nodes.items() if geometry_of(node)}
    tables = {name: node.table() for name, node in nodes.items()}
    tables = {name: table for name, table in tables.items() if len(table) > 1 or name in spatial}
    if options.wanted_table is not None and tables:
        return tables
    placed = {
        name: table
        for name, table in tables.items()
        if (name in spatial and (table or options.sites_only)) or _is_placed(table, options)
    }
    frames = {name: table for name, table in tables.items() if "data.frame" in nodes[name].classes}
    if choices := {name: frames[name] for name in frames if name in placed} or placed:
        return choices
    loose = table_of(list(objects.items()))
    return {stem: loose} if _is_placed(loose, options) else frames


def _is_placed(table: Table, options: ReadOptions) -> bool:
    """Whether the table has coordinates and, where values are wanted, more than those."""
    names = [name for name, _ in table]
    return coordinate_roles(names, options) is not None and (options.sites_only or len(names) > 2)
