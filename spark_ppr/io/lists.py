"""Lists of ids and seed sets, from values, tables or files."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, listed, log, shown
from spark_ppr.graph.edges import Faults, checked_weights, mask
from spark_ppr.graph.ids import as_integers, number, plain
from spark_ppr.io import columns, objects
from spark_ppr.io.files.decoding import Decoder
from spark_ppr.io.files.inputs import Input
from spark_ppr.io.reader import Reader
from spark_ppr.io.tables import as_weights
from spark_ppr.io.text import parser
from spark_ppr.io.text.layout import SEPARATORS, Dialect, column, filled

_ID_COLUMNS = ("id", "node", "nodeid", "source", "target", "vertex")
_TOP_LINES = 10


@dataclass(frozen=True)
class IdFile:
    """The path of a list of ids, as opposed to an id."""

    path: str
    encoding: str | None = None


@dataclass(frozen=True)
class SeedsFile:
    path: str
    encoding: str | None = None
    decimal: Any = None


@dataclass(frozen=True)
class SeedTable:
    """For each seed: the place of its set among the sorted `names`, its id and its weight."""

    names: pa.Array
    sets: np.ndarray
    nodes: pa.Array
    weights: np.ndarray


def is_seed_sets(value: object, reader: Reader) -> bool:
    if reader.is_table(value):
        return {"source", "node"} <= set(map(columns.folded, reader.column_names(value)))
    return isinstance(value, Mapping | SeedsFile)


def read_ids(
    value: Any, reader: Reader, what: str, is_node: Callable[[str], bool] | None = None
) -> pa.Array:
    """The ids in `value`. `is_node` tells a file's first id from a header."""
    if isinstance(value, IdFile):
        encoding, value = value.encoding, reader.resolved(value.path)
        if isinstance(value, Input) and value.format == "text":
            decoder = Decoder(encoding)
            contents = (b"".join(decoder.blocks(value.store, file.path)) for file in value.files)
            ids = pa.concat_arrays([_ids_in(data, value.name, is_node) for data in contents])
            decoder.summary(value.name)
            return ids
    if reader.is_table(value):
        names = reader.column_names(value)
        place = 0 if len(names) == 1 else _id_column(names)
        if place is None:
            raise InputError(
                f"The table of {what} has the columns {listed(names)}. Give one column, or call "
                "the right one 'id'."
            )
        value = reader.collect(value, [place]).column(0)
    ids = objects.array_of(value, f"The {what}")
    is_float = pa.types.is_floating(ids.type)
    if missing := ids.is_null(nan_is_null=True).true_count if is_float else ids.null_count:
        raise InputError(f"{missing:,} of the {what} are null. Drop them.")
    return ids


def _id_column(names: list[str]) -> int | None:
    words = [columns.folded(name) for name in names]
    named = [place for place, word in enumerate(words) if word]
    usual = (words.index(word) for word in _ID_COLUMNS if word in words)
    return next(usual, named[0] if len(named) == 1 and not names[0] else None)


def _ids_in(data: bytes, name: str, is_node: Callable[[str], bool] | None) -> pa.Array:
    """One id a line, unless a header shows that there are several columns."""
    data = re.sub(rb'(?m)\A"?sep=.*|^#([ \t].*)?$', b"", data)
    # Lines above a header are a title only if they are known not to be nodes.
    top = islice(re.finditer(rb".*\S.*", data), _TOP_LINES if is_node else 1)
    dialect, place, width, start = Dialect(""), 0, 1, 0
    for end, line in ((found.end(), found[0].decode()) for found in top):
        whole = "".join(Dialect("").fields(line)[:1])
        if (is_node and is_node(whole)) or whole.isdigit():
            break
        rows = {
            mark: Dialect(mark).fields(line) for mark in SEPARATORS if mark != " " and mark in line
        }
        tables = [
            (m, row) for m, row in rows.items() if filled(row) > 1 and _id_column(row) is not None
        ]
        if tables:
            mark, row = tables[0]
            dialect, place, width, start = Dialect(mark), _id_column(row) or 0, len(row), end
        elif columns.is_header_word(whole):
            start = end
        if start:
            log.info("%s: took %s for its header.", name, shown(line))
            break
    data = b"\n" * data.count(b"\n", 0, start) + data[start:]
    data = re.sub(rb"(?m)^[,;]+$", b"", data)  # A spreadsheet's empty rows.
    records = dialect.records(data, place + 1)
    ids, faults = column(records, place, place + 1), Faults()

    def describe(row: int) -> str:
        line = data[records.starts[row] :].partition(b"\n")[0].decode()
        return f"line {records.lines[row] + 1}, {shown(line)}"

    is_broken = (records.flags != 0) | (records.filled > width) | mask(pc.equal(ids, ""))
    faults.add("without one clear id", "Give one id a line.", is_broken, describe)
    faults.check(name)
    return ids


def read_seeds(value: Any, reader: Reader) -> SeedTable:
    options, where = GraphOptions(), "The seed sets"
    if isinstance(value, SeedsFile):
        options, where = GraphOptions(encoding=value.encoding, decimal=value.decimal), value.path
        value = reader.resolved(value.path)
    if isinstance(value, Mapping):
        names, nodes, weights = _of_mapping(value)
    elif isinstance(value, Input) and value.format == "text":
        names, nodes, weights = _of_text(value, options)
    else:
        header = reader.column_names(value)
        roles = ["source", "node"] + ["weight"] * (len(header) > 2)
        places = [columns.find(header, len(header), role, "column", "the seeds") for role in roles]
        table = reader.collect(value, places)
        names, nodes = plain(table.column(0)), plain(table.column(1))
        weights = as_weights(table.column(2), options) if len(places) > 2 else None

    def describe(row: int) -> str:
        return f"seed {shown(nodes[row].as_py())} of {shown(names[row].as_py())}"

    faults = Faults()
    if names.null_count or nodes.null_count:
        is_null = pc.or_(names.is_null(), nodes.is_null())
        faults.add("with a null id", "Drop them.", mask(is_null), describe)
    values = np.ones(len(nodes)) if weights is None else checked_weights(weights, faults, describe)
    faults.check(where)
    if len(names) == 0 or names[1:].equals(names[:-1]):
        return SeedTable(names[:1], np.zeros(len(names), np.uint32), nodes, values)
    names, (sets,) = number([names], names.type)
    return SeedTable(names, sets, nodes, values)


def _of_mapping(sets: Mapping[Any, Any]) -> tuple[pa.Array, pa.Array, pa.Array]:
    names: list[Any] = []
    nodes: list[Any] = []
    weights: list[Any] = []
    for name, seeds in sets.items():
        if not isinstance(seeds, Mapping | list | tuple | set) or not seeds:
            raise InputError(
                f"The seed set {shown(name)} is {shown(seeds)}. Give each set a name and some "
                "seeds: {'name': {id: weight}}."
            )
        names += [name] * len(seeds)
        nodes += seeds
        weights += seeds.values() if isinstance(seeds, Mapping) else [1] * len(seeds)
    numbers = as_weights(objects.array_of(weights, "The seeds' weights"), GraphOptions())
    return objects.array_of(names, "The sets' names"), objects.array_of(nodes, "The seeds"), numbers


def _of_text(source: Input, options: GraphOptions) -> tuple[pa.Array, pa.Array, pa.Array | None]:
    """A seeds file is laid out like an edge list, from each set to its seeds."""
    layout = parser.layout_of(source, options)
    others = [p for p in range(layout.width) if p not in (layout.columns.src, layout.columns.dst)]
    others = [place for place in others if not layout.names or layout.names[place]]
    if others:
        weight = others[0] + 1 if len(others) == 1 or not layout.names else "weight"
        layout = parser.layout_of(source, replace(options, weight=weight))
    decoder, faults = Decoder(options.encoding), Faults()
    parts = [parser.parse(block, layout) for block in parser.blocks_of(source, layout, decoder)]
    for part in parts:
        faults.extend(part.faults)
        if part.weights is not None:
            checked_weights(part.weights, faults, part.describe)
    faults.check(source.name)
    decoder.summary(source.name)
    names = pa.concat_arrays([part.src for part in parts])
    names = names if (integers := as_integers(names)).null_count else integers
    weights = pa.concat_arrays([part.weights for part in parts]) if others else None
    return names, pa.concat_arrays([part.dst for part in parts]), weights
