"""Tables and lists that live in this process, whichever library holds them."""

import sys
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from spark_ppr.errors import InputError
from spark_ppr.graph.ids import plain


def is_a(value: object, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the caller does not use."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_graph_frame(value: object) -> bool:
    return is_a(value, "graphframes", "GraphFrame")


def is_table(value: object) -> bool:
    frames = (is_a(value, library, "DataFrame") for library in ("pandas", "polars"))
    return isinstance(value, pa.Table | pa.RecordBatch) or any(frames)


def column_names(table: Any) -> list[str]:
    is_arrow = isinstance(table, pa.Table | pa.RecordBatch)
    return [str(name) for name in (table.column_names if is_arrow else table.columns)]


def selected(table: Any, places: list[int]) -> pa.Table:
    """Only these columns are converted, so the others may hold anything."""
    if is_a(table, "pandas", "DataFrame"):
        arrays = [array_of(table.iloc[:, place], "The column") for place in places]
    elif is_a(table, "polars", "DataFrame"):
        arrays = [table.to_series(place).to_arrow() for place in places]
    else:
        arrays = [table.column(place) for place in places]
    return by_place(arrays)


def by_place(arrays: list[pa.Array]) -> pa.Table:
    return pa.table(arrays, names=[f"c{place}" for place in range(len(arrays))])


def array_of(values: Any, what: str) -> pa.Array:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return plain(values)
    if is_a(values, "polars", "Series"):
        return plain(values.to_arrow())
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        values = [values]
    if not hasattr(values, "dtype"):
        values = list(values)
        if values and is_a(values[0], "pyspark.sql", "Row"):  # Arrow would take it for a list.
            values = [row.asDict(recursive=True) for row in values]
    try:
        return plain(pa.array(values))
    except (pa.ArrowException, OverflowError) as error:
        raise InputError(
            f"{what} must hold values of one type, such as 64-bit integers or text "
            f"({error}). Turn them all into text."
        ) from None
