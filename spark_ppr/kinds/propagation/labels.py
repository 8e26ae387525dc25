"""`propagate_labels`: a column for each label, with its nodes' weights."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.config.options import LabelOptions, SolverOptions
from spark_ppr.dataflow.stages import Dataset, Engine, Keyed, Stage
from spark_ppr.errors import InputError, doubt, folded, shown
from spark_ppr.graph.composite import is_list
from spark_ppr.graph.edges import Faults, checked_weights
from spark_ppr.graph.ids import as_type, is_text, number, public_type
from spark_ppr.graph.model import Shared
from spark_ppr.io.lists import containers, roles
from spark_ppr.kernels.arrays import Array, Csr, Floats, Rows, offsets_of
from spark_ppr.kernels.iteration.columns import column_hashes
from spark_ppr.kernels.results.ranking import best_rows, ranks
from spark_ppr.kinds.propagation.job import OTHER_METHODS, PropagationJob, Values, reach_at
from spark_ppr.query.query import Kind, Query
from spark_ppr.query.selection import Selector
from spark_ppr.request.values import ColumnFacts, NodeValues, Origin, Propagating

_NODES_AT_ONCE = 1 << 17


def _request(query: Query, selector: Selector, _: Engine) -> Propagating:
    graph, solver = selector.graph, query.group(SolverOptions)
    names, labels = _read(query.sources, selector)
    largest, reach = np.zeros((2, len(names)))
    hashes, shared = np.zeros(len(names), np.uint64), Shared(labels)
    for label in range(len(names)):
        nodes, weights = labels.row(label)
        largest[label] = weights.max(initial=0)
        (hashes[label],) = column_hashes(nodes, weights.reshape(-1, 1))
        reach[label] = reach_at(graph, solver.reset_probability, nodes).sum()
    facts = ColumnFacts(largest, np.zeros(len(names), np.bool_), hashes, reach)

    def send(engine: Engine, blocks: list[range]) -> Dataset:
        return engine.start(Stage("labels", 1, partial(_by_block, shared, blocks)))

    top_k = query.group(LabelOptions).top_k
    return Propagating(graph, solver, names, facts, Origin(send), "labels", top_k=top_k)


def _read(given: Any, selector: Selector) -> tuple[pa.Array, Csr]:
    """The sorted labels, and a row of distinct nodes for each."""
    table = containers.read(given, roles.LABELS, selector.reader, selector.witness)
    ids, weights, faults = table["id"], np.ones(len(table["id"])), Faults()

    def describe(row: int) -> str:
        return f"node {shown(ids[row].as_py())} with the label {shown(table['label'][row].as_py())}"

    if "weight" in table:
        weights = checked_weights(table["weight"], faults, describe, "Mend or drop them.")
    faults.check("The table of labels")
    if is_list(table["label"].type):
        raise InputError("The labels are lists. Give a row for each label of a node.")
    places = selector.places(ids, "labelled node")
    names, (labels,) = number([table["label"]], table["label"].type)
    _note_look_alikes(names)
    rows = np.flatnonzero(places >= 0)
    rows = rows[np.lexsort((places[rows], labels[rows]))]
    is_repeat = np.append(False, (np.diff(places[rows]) == 0) & (np.diff(labels[rows]) == 0))
    for row in rows[is_repeat & (weights[rows] != np.roll(weights[rows], 1))][:1].tolist():
        raise InputError(
            f"The labels have {describe(row)} twice, with different weights. Keep one."
        )
    rows = rows[~is_repeat]
    offsets = offsets_of(np.bincount(labels[rows], minlength=len(names)))
    return names, Csr(offsets, places[rows].astype(np.uint32), weights[rows]).frozen()


def _note_look_alikes(names: pa.Array) -> None:
    by_folded: dict[str, str] = {}
    for name in names.to_pylist() if is_text(names.type) else []:
        if (first := by_folded.setdefault(folded(name).strip(" ."), name)) != name:
            doubt(f"{shown(first)} and {shown(name)} are two labels. For one, spell them alike.")
            return


def _by_block(labels: Shared[Csr], blocks: list[range], *_: object) -> Iterator[Keyed]:
    offsets, members, weights = labels.value
    for task, block in enumerate(blocks):
        span = slice(offsets[block.start], offsets[block.stop])
        columns = np.repeat(np.arange(len(block)), np.diff(offsets[block.start : block.stop + 1]))
        nodes, places = np.unique(members[span], return_inverse=True)
        for first in range(0, len(nodes), _NODES_AT_ONCE):
            some = nodes[first:][:_NODES_AT_ONCE]
            is_here = (places >= first) & (places < first + len(some))
            matrix = np.zeros((len(some), len(block)))
            matrix[places[is_here] - first, columns[is_here]] = weights[span][is_here]
            yield task, NodeValues.of(some, matrix)


class _Labels(Values):
    def fields(self) -> dict[str, pa.DataType]:
        fields = {"node": self.node_type, "label": public_type(self.request.names.type)}
        return (
            fields
            | {"score": pa.float64()}
            | ({"rank": pa.int32()} if self.request.scores.top_k else {})
        )

    def expected_rows(self) -> int:
        return self.request.graph.nodes * min(self.request.width, self.request.filter.top_k)

    def table(self, nodes: range, values: Floats) -> Iterator[pa.RecordBatch]:
        numbers = np.arange(nodes.start, nodes.stop, dtype=np.uint32)
        labels = np.arange(values.shape[1], dtype=np.uint32)
        rows = Rows(numbers.repeat(len(labels)), np.tile(labels, len(nodes)), values.ravel())
        if not self.request.scores.top_k:
            return self.batches(list(rows))
        rows = best_rows(rows, self.request.filter.top_k)
        return self.batches([*rows, ranks(rows.sources)])

    def batch(self, columns: list[Array]) -> pa.RecordBatch:
        labels = as_type(self.request.names.take(columns[1]), self.schema.types[1])
        return super().batch([columns[0], labels, *columns[2:]])


LABELS = Kind(
    Kind.solving(LabelOptions),
    ("nodes",),
    _request,
    _Labels,
    asks_about="labels",
    refused=OTHER_METHODS,
    job=PropagationJob,
)
