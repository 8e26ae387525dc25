"""Matrices, dense or sparse, and edges in arrays or Python's containers."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, doubt, shown
from spark_ppr.graph.ids import converted
from spark_ppr.io.columns import choose
from spark_ppr.io.objects import array_of, by_place
from spark_ppr.io.shapes.table import EdgeTable, nodes_of_sides, refuse_options
from spark_ppr.kernels.arrays import count_true

_ROUNDED = 0.015  # Three times 0.33 stands for 1.


def of_matrix(
    matrix: Any,
    options: GraphOptions,
    labels: tuple[pa.Array, pa.Array] | None = None,
    from_text: bool = False,
) -> EdgeTable:
    """Rows and columns are numbered from 0, unless they have `labels`."""
    from scipy import sparse  # Not at start-up, which every command and worker pays for.

    if matrix.dtype.kind not in "biuf" or len(matrix.shape) != 2:
        raise InputError("The matrix must have two dimensions and real entries.")
    refuse_options(options, "a matrix", "type_column", "type_weights")
    entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, float))
    rows, columns = labels or (pa.array(np.arange(size)) for size in matrix.shape)
    arrays = [rows.take(entries.row), columns.take(entries.col), entries.data.astype(np.float64)]
    table = by_place(arrays[:2]).filter(arrays[2] != 0) if options.no_weight else by_place(arrays)
    if not options.two_sided and not rows.sort().equals(converted(columns, rows.type).sort()):
        options = replace(options, bipartite=True)
    if not (options.two_sided or options.bipartite or options.reverse or options.undirected):
        _note_stochastic_columns(entries)
    nodes = nodes_of_sides(rows, columns, options, from_text)
    return EdgeTable(table.to_batches(), "matrix, row to column", options, nodes, from_text)


def _note_stochastic_columns(entries: Any) -> None:
    """Textbooks write the transition matrix with a column for each start."""

    def add_up_to_1(axis: int) -> bool:
        sums = entries.sum(axis=axis)
        return bool(np.allclose(sums[sums != 0], 1, rtol=0, atol=_ROUNDED))

    if (entries.data % 1).any() and add_up_to_1(0) and not add_up_to_1(1):
        doubt(
            "The matrix is read from row to column, though it is its columns that add up to 1. If "
            "each column is a node's out-edges, pass reverse=True (--reverse)."
        )


def of_array(array: Any, options: GraphOptions) -> EdgeTable:
    if array.dtype.names:
        return of_columns([array[name] for name in array.dtype.names], options, array.dtype.names)
    if array.ndim != 2:
        raise InputError(
            f"An array of shape {array.shape} is no graph. Give a square matrix, an edge_index of "
            "two rows, or a row for each edge."
        )
    (height, width), is_numbers = array.shape, array.dtype.kind in "biuf"
    if options.src or options.dst or options.weight:
        is_matrix = False
    elif options.input_format == "matrix" or array.dtype.kind == "b":
        is_matrix = True
    elif not is_numbers or (height, width) != (2, 2):
        has_fractions = is_numbers and bool((array[:, :2] % 1).any())
        is_matrix = is_numbers and (height == width or has_fractions)
        if is_numbers and not is_matrix and min(height, width) > 2:
            is_matrix = width > 3 and 4 * np.count_nonzero(array) <= 3 * array.size
            if not is_matrix and (width > 3 or (options.two_sided and not array[:, 2].all())):
                raise _ambiguous(array)
    elif not (is_matrix := array.dtype.kind == "f"):
        raise _ambiguous(array)
    if is_matrix:
        return of_matrix(array, options)
    is_index = height == 2 and width > 2 and not (options.src or options.dst or options.weight)
    if is_index and width == 3 and array.dtype.kind not in "iu":
        raise _ambiguous(array)
    return replace(
        of_columns(list(array if is_index else array.T), options), is_edge_index=is_index
    )


def _ambiguous(array: Any) -> InputError:
    return InputError(
        f"An array of shape {array.shape}, which begins {shown(array[0, :6].tolist())}, may be a "
        "matrix or hold edges. Pass input_format='matrix', or src=1 and dst=2 for a row per edge."
    )


def of_columns(
    values: Sequence[Any], options: GraphOptions, names: Sequence[str] | None = None
) -> EdgeTable:
    """As in NetworkX, the third of three columns without names is the weight."""
    declared = 2 if len(values) == 3 and not names and not options.type_weights else None
    declared = None if 3 in (options.src, options.dst, options.type_column) else declared
    chosen = choose(names, list(range(len(values))), options, "the edges", declared)
    if chosen.is_guess and len(values) > len(chosen.places) + options.no_weight:
        raise InputError(f"The edges have {len(values)} columns. Name the ends with src and dst.")
    arrays = [array_of(values[place], f"Column {place + 1}") for place in chosen.places]
    if all(pa.types.is_floating(each.type) for each in arrays[:2]):
        with suppress(pa.ArrowInvalid):  # An array with weights has made floats of the ids.
            arrays[:2] = [each.cast(pa.int64()) for each in arrays[:2]]
    is_counted = options.weight is None and chosen.weight and pa.types.is_integer(arrays[2].type)
    if is_counted and 2 * count_true(pc.equal(arrays[2], 0)) > len(arrays[2]):
        doubt(
            "The third value of each edge is read as its weight, and most are 0. If they are the "
            "keys of a multigraph, pass no_weight=True."
        )
    return EdgeTable(by_place(arrays).to_batches(), chosen.describe(names), options)


def of_rows(rows: Sequence[Any], options: GraphOptions) -> EdgeTable:
    """Tuples are edges. Lists may also be the rows of a matrix or of an edge_index."""
    kinds = set(map(type, rows))
    if not all(issubclass(kind, tuple | list | np.ndarray) for kind in kinds):
        raise InputError(f"The edges begin with {shown(rows[0])}. Give pairs: [(start, end), ...].")
    if len(widths := set(map(len, rows))) > 1:
        raise InputError(
            f"The edges have from {min(widths)} to {max(widths)} values each. Give all a start and "
            "an end, and all or none a weight."
        )
    width = max(widths, default=2)
    is_tuples = all(issubclass(kind, tuple) for kind in kinds)
    if not is_tuples and width > 2 and (len(rows) in (2, width) or width > 3):
        array = np.array(rows)
        # Three lists of three may as well be edges with weights.
        is_open = array.shape == (3, 3) and not (options.input_format or options.src)
        if is_open and array.dtype.kind in "iuf" and np.diagonal(array).any() and array.max() > 1:
            raise _ambiguous(array)
        if array.dtype.kind in "biuf" or width > 3:
            return of_array(array, options)
    if options.input_format == "matrix":
        return of_matrix(np.array(rows), options)
    return of_columns(list(zip(*rows, strict=True)) or [(), ()], options)


def of_mapping(neighbors: Mapping[Any, Any], options: GraphOptions) -> EdgeTable:
    """{node: [neighbours]}"""
    refuse_options(options, "a dict", "src", "dst", "weight", "type_column", "type_weights")
    is_lists = all(
        issubclass(kind, list | tuple | set) for kind in set(map(type, neighbors.values()))
    )
    if (
        not is_lists
        or {"src", "dst"} <= neighbors.keys()
        or {"source", "target"} <= neighbors.keys()
    ):
        raise InputError(
            "A dict of edges must be {node: [neighbours]}. Make a table of columns with "
            "pyarrow.table, and a NetworkX graph of nested dicts."
        )
    ends = array_of(chain.from_iterable(neighbors.values()), "The neighbours")
    lists = pa.ListArray.from_arrays(np.cumsum([0, *map(len, neighbors.values())]), ends)
    table = by_place([array_of(neighbors.keys(), "The nodes"), lists])
    return EdgeTable(table.to_batches(), "adjacency lists", options)
