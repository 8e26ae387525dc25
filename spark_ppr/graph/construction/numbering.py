"""The sorted distinct ids, found by tasks that each take a range of them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_ppr.dataflow.messages import Message, message
from spark_ppr.dataflow.stages import Keyed, Stage, of_type
from spark_ppr.graph.construction.scan import EdgeBatch, Scan
from spark_ppr.graph.ids import common_type, converted, distinct, positions

FurtherNodes = Callable[[pa.Array], pa.Array]  # Reads them, given the sorted ids so far.

_TASK_ROWS = 8_000_000
_HELD_BYTES = 48 << 20  # A task drops repeated ids whenever it holds this much.


@message
class IdRange(NamedTuple):
    ids: pa.Array


def sorted_ids(
    scan: Scan, nodes: Sequence[pa.Array], further: FurtherNodes | None, from_text: bool
) -> tuple[pa.Array, pa.Array]:
    """The ids of the edges and of other nodes, and a sample of the edges' ends."""
    kind, extras = _id_type(scan.id_types, nodes, from_text)
    sample = pa.concat_arrays([pa.array([], kind), *(x.sample.cast(kind) for x in scan.digests)])
    known = distinct(sample)
    tasks = min(math.ceil(scan.rows / _TASK_ROWS), len(known))
    splitters = known.take(np.arange(1, tasks) * len(known) // max(tasks, 1))
    stage = Stage("ids", len(splitters) + 1, _merge)
    ranges = scan.dataset.map("ids", partial(_send, splitters), keep=True).shuffle(stage)
    ids = pa.concat_arrays([known[:0], *(each.ids for each in ranges.gather(IdRange))])
    ids = _union([ids, *extras], kind) if extras else ids
    if further:
        kind, extras = _id_type({kind} if len(ids) else set(), [further(ids)], from_text)
        ids = _union([ids, *extras] if len(ids) else extras or [ids], kind)
    return ids, sample.cast(kind) if len(sample) else ids[:0]


def _id_type(
    kinds: set[pa.DataType], nodes: Sequence[pa.Array], from_text: bool
) -> tuple[pa.DataType, list[pa.Array]]:
    extras = [column for column in nodes if len(column)]
    if from_text or any(map(pa.types.is_integer, kinds)):
        # Lists of nodes are text if they come from a file, whatever the edges' ids are.
        extras = [_integers_if_all(column, kinds) for column in extras]
    kinds = kinds | {column.type for column in extras}
    if from_text and pa.large_string() in kinds:
        kinds = {pa.large_string()}
    return common_type(kinds or {pa.large_string()}, "The edges and the nodes"), extras


def _integers_if_all(column: pa.Array, kinds: set[pa.DataType]) -> pa.Array:
    """Further nodes in the type of the edges' integer ids, if all of them fit it."""
    for kind in (*kinds, pa.int64()):
        if pa.types.is_integer(kind) and (fitted := converted(column, kind)).null_count == 0:
            return fitted
    return column


def _union(columns: list[pa.Array], kind: pa.DataType) -> pa.Array:
    return distinct(pa.concat_arrays([column.cast(kind) for column in columns]))


def _send(splitters: pa.Array, messages: Iterable[Message]) -> Iterator[Keyed]:
    def by_range(held: list[pa.Array]) -> Iterator[Keyed]:
        ids = _union([splitters, *held], splitters.type)
        starts = positions(ids, splitters).tolist() if len(splitters) else []
        for task, (start, end) in enumerate(pairwise([0, *starts, len(ids)])):
            yield task, IdRange(ids.take(np.arange(start, end)))

    held: list[pa.Array] = []
    for batch in of_type(EdgeBatch, messages):
        held.append(batch.ends)
        if sum(each.nbytes for each in held) > _HELD_BYTES:
            yield from by_range(held)
            held = []
    if held:
        yield from by_range(held)


def _merge(_: int, messages: Iterable[Message]) -> Iterator[Message]:
    held: list[pa.Array] = []
    fresh = 0
    for (ids,) in of_type(IdRange, messages):
        held.append(ids)
        fresh += ids.nbytes
        if fresh > _HELD_BYTES:
            held, fresh = [_union(held, ids.type)], 0
    if held:
        yield IdRange(_union(held, held[0].type))
