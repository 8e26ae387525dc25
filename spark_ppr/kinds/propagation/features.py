"""`propagate`: a table of features is checked where it lies, and comes back in the same form."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_ppr.config.options import FeatureOptions, SolverOptions
from spark_ppr.dataflow.messages import message
from spark_ppr.dataflow.stages import Dataset, Engine, Keyed
from spark_ppr.errors import InputError, counted, note, shown
from spark_ppr.graph.construction.id_index import IdIndex
from spark_ppr.graph.ids import as_type, plain
from spark_ppr.graph.model import CsrGraph, Shared
from spark_ppr.io import objects
from spark_ppr.io.lists import containers, roles
from spark_ppr.io.lists.features import as_column, form_of, in_notation, matrix_of
from spark_ppr.io.lists.table import File
from spark_ppr.io.reader import Scanner
from spark_ppr.kernels.arrays import Array, Floats, Nodes, count_true, frozen
from spark_ppr.kernels.iteration.columns import column_hashes, column_ranges
from spark_ppr.kinds.propagation.job import OTHER_METHODS, PropagationJob, Values, reach_at
from spark_ppr.query.query import Kind, Query
from spark_ppr.query.selection import Selector
from spark_ppr.request.values import ColumnFacts, NodeValues, Origin, Propagating, scales_of
from spark_ppr.results.answers import VECTORS

_BATCH_VALUES = 1 << 20


@message
class _PartFacts(NamedTuple):
    """What the driver learns of a part of the table."""

    nodes: Nodes
    unknown: pa.Array
    form: str
    fault: str
    largest: Floats
    is_signed: Array
    hashes: Array


def is_matrix(features: object) -> bool:
    return objects.is_sparse(features) or isinstance(features, np.ndarray)


def _request(query: Query, selector: Selector, _: Engine) -> Propagating:
    graph, solver = selector.graph, query.group(SolverOptions)
    scan, names, titles = _opened(query.sources, selector)
    is_symmetric = query.group(FeatureOptions).normalization == "symmetric"
    index = Shared(IdIndex(graph.ids))
    check = partial(_checked, graph, index, is_symmetric, titles)
    parts = list(
        scan("checking the features", list(range(1 + len(names))), check).gather(_PartFacts)
    )
    nodes = _checked_nodes(parts, selector)
    largest, form = np.max([part.largest for part in parts], axis=0), parts[0].form
    largest_scale = float(scales_of(graph, is_symmetric, slice(None)).max())
    if not np.isfinite(float(largest.max()) * largest_scale):
        raise InputError("The features would grow past 1e308 with these degrees. Scale them down.")
    facts = ColumnFacts(
        largest,
        np.max([part.is_signed for part in parts], axis=0),
        np.array([part.hashes for part in parts]).sum(axis=0),
        np.full(len(largest), reach_at(graph, solver.reset_probability, nodes).sum()),
    )

    def send(_: Engine, blocks: list[range]) -> Dataset:
        """Of a table of columns, only those of `blocks` are read."""
        some = sorted({0} if form != "columns" else {at for block in blocks for at in block})
        firsts = [some.index(x.start) if form == "columns" else x.start for x in blocks]
        spans = [slice(at, at + len(block)) for at, block in zip(firsts, blocks, strict=True)]
        run = partial(_by_block, index, [titles[at] for at in some], spans)
        return scan("reading the features", [0, *(1 + at for at in some)], run)

    return Propagating(graph, solver, pa.array(names), facts, Origin(send), form, is_symmetric)


def _opened(given: Any, selector: Selector) -> tuple[Scanner, list[str], list[str]]:
    """The ids and then the features; their names in the result, and in messages."""
    reader = selector.reader
    if is_matrix(given):
        if given.ndim not in (1, 2) or not given.shape[-1] or given.dtype.kind not in "biuf":
            raise InputError("A matrix of features needs a row of numbers for each node.")
        other = "a table with the column node"
        ids = selector.order(given.shape[0], "A matrix of features", "row", other)
        rows = given.reshape(given.shape[0], -1)
        given = pa.table(
            {
                "node": ids,
                "features": as_column(
                    rows.astype(np.float32) if rows.dtype == np.float16 else rows
                ),
            }
        )
    table = containers.table_of(given, roles.FEATURES, reader, selector.witness)
    ids, others = roles.features_in(table, selector.witness)
    names = [x.name or f"feature_{number}" for number, x in enumerate(others, 1)]
    if len({name.casefold() for name in ("node", *names)}) <= len(names):
        raise InputError(f"{table.where} has two columns of one name. Rename one of them.")
    reader.tables["features"] = roles.reading_of(table, {"id": ids}) | {"features": len(names)}
    frame, places = table.frame, [column.place for column in (ids, *others)]
    if frame is None:
        frame = pa.concat_tables(map(objects.by_place, table.read(places, None)))
        if table.is_text:
            mark = given.decimal if isinstance(given, File) else None
            frame = objects.by_place([frame[0], *(in_notation(x, mark) for x in frame.columns[1:])])
        places = list(range(len(places)))
    return reader.scanner(frame, places), names, list(map(str, others))


def _checked(
    graph: CsrGraph, index: Shared[IdIndex], is_symmetric: bool, titles: list[str], part: pa.Table
) -> Iterator[_PartFacts]:
    if not len(part):
        return
    ids, (matrix, widths) = plain(part.column(0)), matrix_of(part.columns[1:], titles)
    form, fault = form_of(part.schema.types[1:]), ""
    if count_true(ids.is_null(nan_is_null=True)):
        fault = "The features have a null id. Drop that row."
    elif (is_odd := (widths != matrix.shape[1]) | (widths == 0)).any():
        row = int(is_odd.argmax())
        node, count = shown(ids[row].as_py()), counted(widths[row], "feature")
        fault = f"Node {node} has {count}. Give all nodes as many, and at least one."
    elif not (is_finite := np.isfinite(matrix)).all():
        row, column = np.argwhere(~is_finite)[0].tolist()
        where = titles[column] if form == "columns" else f"place {column} of {titles[0]}"
        node = shown(ids[row].as_py())
        fault = f"Node {node} has no finite number in {where}. Fill it in, or drop the row."
    nodes, matrix, is_known = _known(index.value, ids, matrix)
    least, most = column_ranges(matrix, scales_of(graph, is_symmetric, nodes))
    unknown, hashes = ids.filter(pa.array(~is_known)), column_hashes(nodes, matrix)
    yield _PartFacts(nodes, unknown, form, fault, np.maximum(most, -least), least < 0, hashes)


def _known(index: IdIndex, ids: pa.Array, matrix: Array) -> tuple[Nodes, Array, Array]:
    nodes, is_known = index.find(ids)
    return frozen(nodes), frozen(matrix.view() if is_known.all() else matrix[is_known]), is_known


def _checked_nodes(parts: list[_PartFacts], selector: Selector) -> Nodes:
    """The sorted nodes that have features."""
    if not parts:
        raise InputError("The table of features has no rows. Give at least one.")
    for fault in sorted(part.fault for part in parts if part.fault)[:1]:
        raise InputError(fault)
    if len(widths := sorted({len(part.largest) for part in parts})) > 1:
        raise InputError(
            f"Some nodes have {widths[0]} features, and some {widths[-1]}. Give all nodes as many."
        )
    nodes, ids = np.sort(np.concatenate([part.nodes for part in parts])), selector.graph.ids
    if len(unknown := pa.concat_arrays([part.unknown for part in parts])):
        selector.report_unknown(unknown, "node", is_all=not len(nodes))
    for node in nodes[1:][nodes[1:] == nodes[:-1]][:1].tolist():
        raise InputError(f"Node {shown(ids[node].as_py())} has several rows of features. Keep one.")
    if missing := len(ids) - len(nodes):
        first = shown(
            ids[int(np.argmax(np.append(nodes, -1) != np.arange(len(nodes) + 1)))].as_py()
        )
        note(f"Zeros stand in for the features of {counted(missing, 'node')}, such as {first}.")
    return nodes


def _by_block(
    index: Shared[IdIndex], titles: list[str], blocks: list[slice], part: pa.Table
) -> Iterator[Keyed]:
    if len(part):
        matrix, _ = matrix_of(part.columns[1:], titles)
        nodes, matrix, _ = _known(index.value, plain(part.column(0)), matrix)
        for task, block in enumerate(blocks if len(nodes) else []):
            yield task, NodeValues.of(nodes, matrix[:, block])


class _Features(Values):
    shown_rows = 20

    def fields(self) -> list[Any]:
        names, form = self.request.names.to_pylist(), self.request.form
        kind = pa.float64() if form == "columns" else pa.list_(pa.float64())
        marks = VECTORS if form == "vector" else None
        return [("node", self.node_type), *(pa.field(x, kind, metadata=marks) for x in names)]

    def require_text(self) -> None:
        if self.request.form != "columns":
            raise InputError("CSV cannot hold arrays of features. Write Parquet instead.")
        super().require_text()

    def expected_rows(self) -> int:
        return self.request.graph.nodes

    def table(self, nodes: range, values: Floats) -> Iterator[pa.RecordBatch]:
        size, width = 1 + _BATCH_VALUES // values.shape[1], values.shape[1]
        for start in range(0, len(nodes), size):
            rows, ids = values[start:][:size], self.side.ids.take(np.array(nodes[start:][:size]))
            if self.request.form == "columns":
                columns = list(rows.T.copy())
            else:
                ends = np.arange(len(rows) + 1, dtype=np.int32) * width
                columns = [pa.ListArray.from_arrays(ends, rows.ravel())]
            yield pa.record_batch([as_type(ids, self.node_type), *columns], schema=self.schema)


FEATURES = Kind(
    Kind.solving(FeatureOptions),
    ("nodes",),
    _request,
    _Features,
    asks_about="features",
    refused=OTHER_METHODS,
    job=PropagationJob,
)
