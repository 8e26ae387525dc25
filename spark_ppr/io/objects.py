"""Tables and lists that live in this process, whichever library holds them."""

import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyarrow as pa

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, doubt
from spark_ppr.graph.ids import plain

_TABLES = [
    ("pandas", "DataFrame"),
    ("polars", "DataFrame"),
    ("polars", "LazyFrame"),
    ("duckdb", "DuckDBPyRelation"),
    ("pyarrow.dataset", "Dataset"),
    ("pyarrow", "RecordBatchReader"),
]


def is_a(value: object, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the caller does not use."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_sparse(value: object) -> bool:
    """By its type, since a DataFrame takes any attribute for a column."""
    return hasattr(type(value), "tocoo")


def is_graph_frame(value: object) -> bool:
    return is_a(value, "graphframes", "GraphFrame")


def is_table(value: object) -> bool:
    return isinstance(value, pa.Table | pa.RecordBatch) or any(is_a(value, *x) for x in _TABLES)


def column_names(table: Any) -> list[str]:
    if is_a(table, "polars", "LazyFrame"):
        return list(table.collect_schema().names())
    is_arrow = type(table).__module__.startswith("pyarrow")
    return [str(name) for name in (table.schema.names if is_arrow else table.columns)]


def with_labels(table: Any, options: GraphOptions) -> GraphOptions:
    """`options`, with numbers that can only be pandas' labels turned into names."""
    labels = list(table.columns) if is_a(table, "pandas", "DataFrame") else []
    given = {role: getattr(options, role) for role in ("src", "dst", "weight", "type_column")}
    numbers = {role: value for role, value in given.items() if isinstance(value, int)}
    if not set(numbers.values()) <= set(labels) or all(
        labels.index(value) + 1 == value for value in numbers.values()
    ):
        return options
    if not all(1 <= value <= len(labels) for value in numbers.values()):
        names: dict[str, Any] = {role: str(value) for role, value in numbers.items()}
        return replace(options, **names)
    role, value = list(numbers.items())[-1]
    both = f"{role}={value} is a place, counted from 1, but the table also has a column labelled"
    advice = f"{both} {value}. For that one, write {role}='{value}'."
    if None in (options.src, options.dst):
        raise InputError(f"{advice} For the place, give src and dst too.")
    doubt(advice)
    return options


def selected(table: Any, places: list[int]) -> pa.Table:
    """Only these columns are converted, or computed, so the others may hold anything."""
    if is_a(table, "pandas", "DataFrame"):
        return by_place([array_of(table.iloc[:, place], "The column") for place in places])
    if is_a(table, "polars", "DataFrame"):
        return by_place([table.to_series(place).to_arrow() for place in places])
    if is_a(table, "polars", "LazyFrame"):
        table = table.select(sys.modules["polars"].nth(places)).collect().to_arrow()
    elif is_a(table, "duckdb", "DuckDBPyRelation"):
        table = pa.table(table.project(", ".join(f"#{place + 1}" for place in places)))
    elif is_a(table, "pyarrow.dataset", "Dataset"):
        table = table.to_table(columns=[table.schema.names[place] for place in places])
    else:
        table = table.read_all() if isinstance(table, pa.RecordBatchReader) else table
        return by_place([table.column(place) for place in places])
    return by_place(table.columns)


def head(table: Any, rows: int) -> Any:
    if isinstance(table, pa.Table | pa.RecordBatch):
        return table[:rows]
    return table.limit(rows) if is_a(table, "duckdb", "DuckDBPyRelation") else table.head(rows)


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
