"""Dealing the scanned edges out anew if a few tasks hold them all, as after one gzip file."""

import math
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Held, Keyed, Stage, of_type
from spark_ppr.graph.construction.scan import EdgeBatch
from spark_ppr.graph.edges import PIECE_EDGES
from spark_ppr.kernels.arrays import Array, offsets_of

_UNEVEN = 4  # A shuffle repays spreading the work of a task that has this many times its share.


def spread(scanned: Held) -> Held:
    pieces = scanned.counts(EdgeBatch)
    tasks = min(scanned.cores, sum(pieces))
    if max(pieces) <= _UNEVEN * math.ceil(sum(pieces) / tasks):
        return scanned
    dealt = scanned.map("deal", partial(_deal, tasks))
    return dealt.shuffle(Stage("spread", tasks, _regrouped)).held()


def _deal(tasks: int, messages: Iterable[Message]) -> Iterator[Keyed]:
    """By each row's content, since Spark does not promise the same order on a second reading."""
    for batch in of_type(EdgeBatch, messages):
        owners = (batch.pair_hashes() >> np.uint64(32)) % np.uint64(tasks)
        order = np.argsort(owners.astype(np.min_scalar_type(tasks)), kind="stable")
        ends = np.cumsum(np.bincount(owners.view(np.int64), minlength=tasks))
        for task, rows in enumerate(np.split(order, ends[:-1])):
            if len(rows):
                yield task, _taken(batch, rows)


def _taken(batch: EdgeBatch, rows: Array) -> EdgeBatch:
    weights, both_ways = (None if x is None else x[rows] for x in (batch.weights, batch.both_ways))
    if batch.codes is None:
        places, codes = np.append(rows, rows + len(batch.ends) // 2), None
    else:
        places, codes = np.unique(batch.codes.reshape(2, -1)[:, rows].ravel(), return_inverse=True)
    return EdgeBatch(batch.ends.take(places), codes, weights, both_ways)


def _regrouped(_: int, messages: Iterable[Message]) -> Iterator[Message]:
    """In pieces of the usual size again, since each sends a message to every range of nodes."""
    held: dict[object, list[EdgeBatch]] = {}
    rows = 0
    for batch in of_type(EdgeBatch, messages):
        form = batch.ends.type, *(each is None for each in batch)
        held.setdefault(form, []).append(batch)
        rows += len(batch.ends if batch.codes is None else batch.codes) // 2
        if rows >= PIECE_EDGES:
            yield from map(_joined, held.values())
            held, rows = {}, 0
    yield from map(_joined, held.values())


def _joined(batches: list[EdgeBatch]) -> EdgeBatch:
    ends, codes, weights, both_ways = zip(*batches, strict=True)
    per_row = [None if x[0] is None else np.concatenate(x) for x in (weights, both_ways)]
    if codes[0] is None:
        halves = [x[: len(x) // 2] for x in ends] + [x[len(x) // 2 :] for x in ends]
        return EdgeBatch(pa.concat_arrays(halves), None, *per_row)
    firsts = offsets_of(np.array([len(each) for each in ends]))
    shifted = [(x + first).reshape(2, -1) for x, first in zip(codes, firsts, strict=False)]
    return EdgeBatch(pa.concat_arrays(ends), np.hstack(shifted).astype(np.int32).ravel(), *per_row)
