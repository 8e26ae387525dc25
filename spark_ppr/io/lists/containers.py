"""One table of a file, a DataFrame, a dict or a list."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, doubt, shown
from spark_ppr.graph.ids import as_integers, is_text, plain
from spark_ppr.io import objects
from spark_ppr.io.files.inputs import Input
from spark_ppr.io.lists import roles, text
from spark_ppr.io.lists.roles import TableKind
from spark_ppr.io.lists.table import HEAD_ROWS, File, Table, Witness
from spark_ppr.io.reader import Reader
from spark_ppr.io.tables import as_weights
from spark_ppr.kernels.arrays import count_true

_PATH = re.compile(r"table:.+|.*\.(txt|[ct]sv|parquet|orc|jsonl?|xlsx|gz)")
_SEED_NAMES = ["query", "node", "weight"]


def parts_of(
    value: Any, kind: TableKind, reader: Reader, graph: Witness
) -> Iterator[dict[str, pa.Array]]:
    """The column of each role that `value` fills, a bounded part at a time."""
    table = _melted(table_of(value, kind, reader, graph), kind, graph)
    found = roles.assign(table, kind, graph)
    reader.tables[kind.name] = roles.reading_of(table, found)
    weight = found["weight"].place if "weight" in found else None
    for arrays in table.read([column.place for column in found.values()], weight):
        part = dict(zip(found, map(plain, arrays), strict=True))
        for role in part.keys() - {"weight"}:
            if missing := count_true(part[role].is_null(nan_is_null=True)):
                raise InputError(
                    f"{table.where} has a null id in {found[role]}, {missing:,} in all. Drop them."
                )
        yield part if weight is None else part | {"weight": weights_of(part["weight"])}


def read(value: Any, kind: TableKind, reader: Reader, graph: Witness) -> dict[str, pa.Array]:
    parts = list(parts_of(value, kind, reader, graph))
    whole = {role: pa.concat_arrays([part[role] for part in parts]) for role in parts[0]}
    for role in whole.keys() & {"set", "label"}:
        if reader.tables[kind.name].get("format") == "text" and is_text(whole[role].type):
            whole[role] = (
                whole[role] if (numbers := as_integers(whole[role])).null_count else numbers
            )
    return whole


def weights_of(values: Any) -> pa.Array:
    return as_weights(objects.array_of(values, "The seeds' weights"), GraphOptions())


def table_of(value: Any, kind: TableKind, reader: Reader, graph: Witness) -> Table:
    where = f"The table of {kind.name}"
    if isinstance(value, os.PathLike) or (
        isinstance(value, str) and (len(kind.ids) > 1 or kind.values)
    ):
        value = File(os.fspath(value))
    if isinstance(value, str) and not graph.share([value]):
        is_file = bool(_PATH.fullmatch(value)) or (os.sep in value and os.path.exists(value))
        if is_file and (not kind.is_open or os.path.exists(value)):
            raise InputError(
                f"{shown(value)}, given as the {kind.name}, is not in the graph. To read that "
                f"file, give pathlib.Path({shown(value)}) or a DataFrame. To mean an id, give a "
                "list."
            )
    if isinstance(file := value, File):
        where, value = file.path, reader.resolved(file.path)
        if isinstance(value, Input) and value.format == "text":
            return text.table_of(value, file, kind, graph)
    if objects.is_a(value, "pandas", "Series"):
        is_weights = kind is roles.PERSONALIZATION and value.dtype.kind in "biuf"
        value = value.to_frame(name := "weight" if is_weights else kind.values or "id")
        value = value if name == "id" else value.rename_axis("node").reset_index()
    if isinstance(value, Mapping) and len(kind.ids) == 1:
        return _of_mapping(value, kind, where)
    if reader.is_table(value):
        return _of_frame(value, reader, where)
    rows = value.tolist() if isinstance(value, np.ndarray) and value.dtype == object else value
    rows = list(rows) if isinstance(rows, Iterator | set | frozenset) else rows
    if len(kind.ids) > 1 or (_has_rows(rows) and not graph.ids_are(pa.types.is_nested)):
        return Table.of_arrays(where, _columns_of(rows, kind))
    return Table.of_arrays(where, [objects.array_of(rows, f"The {kind.name}")])


def _of_frame(frame: Any, reader: Reader, where: str) -> Table:
    beside, is_numbered = 0, False
    if isinstance(frame, pa.RecordBatchReader):  # It can be read only once.
        frame = frame.read_all()
    if objects.is_a(frame, "pandas", "DataFrame"):
        is_numbered = objects.is_a(frame.columns, "pandas", "RangeIndex") and frame.shape[1] <= 3
        if any(frame.index.names) or frame.index.dtype.kind not in "iu":
            beside, frame = frame.index.nlevels, frame.reset_index(allow_duplicates=True)

    def read(places: list[int], _: int | None) -> Iterator[list[pa.Array]]:
        return (part.columns for part in reader.parts(frame, places))

    names = reader.column_names(frame)
    head = partial(reader.head, frame, HEAD_ROWS)
    table = Table.of(where, len(names) if is_numbered and not beside else names, head, read)
    for column in table.columns:
        column.is_beside |= column.place < beside
    return replace(table, frame=frame)


def _of_mapping(given: Mapping[Any, Any], kind: TableKind, where: str) -> Table:
    keys = objects.array_of(given.keys(), f"The {kind.name}")
    if kind is roles.PERSONALIZATION:
        return Table.of_arrays(where, [keys, weights_of(given.values())], _SEED_NAMES[1:])
    if kind.values:
        values = objects.array_of(given.values(), f"The {kind.name}")
        return Table.of_arrays(where, [keys, values], ["node", kind.values])
    if not kind.takes_sets:
        if any(value is not None for value in given.values()):
            doubt(
                f"The {kind.name} are a dict, whose values are not used. Give list(...) of its "
                "keys. For targets that differ from source to source, use score_pairs."
            )
        return Table.of_arrays(where, [keys])
    nodes: list[Any] = []
    weights: list[Any] = []
    for name, seeds in given.items():
        if not isinstance(seeds, Mapping | list | tuple | set) or not seeds:
            raise InputError(
                f"The seed set {shown(name)} is {shown(seeds)}. Give each set a name and some "
                "seeds: {'name': {id: weight}}. pagerank takes one set as its personalization."
            )
        nodes += seeds
        weights += seeds.values() if isinstance(seeds, Mapping) else [1] * len(seeds)
    names = keys.take(np.repeat(np.arange(len(keys)), list(map(len, given.values()))))
    arrays = [names, objects.array_of(nodes, "The seeds"), weights_of(weights)]
    return Table.of_arrays(where, arrays, _SEED_NAMES)


def _has_rows(rows: Any) -> bool:
    if isinstance(rows, np.ndarray):
        return rows.ndim == 2
    return isinstance(rows, list | tuple) and bool(rows) and isinstance(rows[0], list | tuple)


def _columns_of(rows: Any, kind: TableKind) -> list[pa.Array]:
    """More values in a row than there are roles are more likely a table on its side."""
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        widths, columns = {rows.shape[1]}, list(rows.T)
    else:
        rows = list(rows) if hasattr(rows, "__iter__") else [rows]
        are_rows = all(issubclass(each, tuple | list) for each in set(map(type, rows)))
        widths = set(map(len, rows)) if are_rows else {0}
        columns = list(zip(*rows, strict=False)) if are_rows else []
    if len(widths) > 1 or not widths <= set(range(len(kind.ids), kind.most_columns + 1)):
        row = ", ".join(kind.ids) if len(kind.ids) == 1 else f"({', '.join(kind.ids)})"
        raise InputError(
            f"The {kind.name} begin with {shown(rows[0])}. Give [{row}, ...], a table or a path."
        )
    return [objects.array_of(each, f"The {kind.name}") for each in columns or [()] * len(kind.ids)]


def _melted(table: Table, kind: TableKind, graph: Witness) -> Table:
    """A matrix of weights, with a row for each set and a column named by each node."""
    if not (kind.takes_sets and table.has_names and len(table.columns) > 1):
        return table
    first, *others = table.columns
    has_labels = first.is_beside or not (first.holds_numbers and graph.share([first.name]))
    nodes = others if has_labels else table.columns
    if (
        len(nodes) < 2
        or roles.names_ids(nodes, kind)
        or not all(x.holds_numbers or x.head.type == pa.bool_() for x in nodes)
        or graph.share([x.name for x in nodes]) <= 0.5
    ):
        return table
    parts = zip(*table.read([x.place for x in table.columns], None), strict=True)
    columns = [pa.concat_arrays(list(map(plain, part))) for part in parts]
    names = columns.pop(0) if has_labels else pa.array(np.arange(len(columns[0])))
    cells = np.array([weights_of(x).cast("f8", False).to_numpy(False) for x in columns]).T
    is_kept = cells != 0
    is_kept[:, 0] = True  # So that a set without any seed is refused by its name.
    rows, places = np.nonzero(is_kept)
    ids = pa.array([x.name for x in nodes], pa.large_string()).take(places)
    arrays = [names.take(rows), ids, pa.array(cells[rows, places])]
    return replace(Table.of_arrays(table.where, arrays, _SEED_NAMES), is_text=table.is_text)
