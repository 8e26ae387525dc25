"""What runs inside `mapInArrow`: messages as rows, and the key that sends a row to its task."""

import math
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.base.errors import RunError
from spark_ppr.dataflow.ledger import Ledger
from spark_ppr.dataflow.messages import Message, decode, encode
from spark_ppr.kernels.arrays import Array
from spark_ppr.spark import workers
from spark_ppr.spark.shipping import Shipment

ArrowInput = Iterable[pa.RecordBatch]
Producer = Callable[[ArrowInput], Iterator[Any]]  # What a task makes of its partition.

SHUFFLED = "task int, slot int, message binary"
_SHUFFLED_NAMES = ["task", "slot", "message"]
# A message stands in consecutive rows, and the first has its size.
HELD = "kind string, size long, is_listed boolean, part binary"
# Small messages come to the driver with the list of all, up to so many bytes for each task.
_LISTED_MESSAGE_BYTES, _LISTED_TASK_BYTES = 32 << 10, 512 << 10
# The JVM handles larger values at a fraction of the speed, and frees them late.
_PART_BYTES = 256 << 10
_BATCH_PARTS = 16
_OTHER_HASH = "This Spark partitions by another hash than spark-ppr expects. Please report this."


def slots_to_try(tasks: int) -> int:
    """The numbers below this one hash to every partition."""
    return tasks * (int(math.log(tasks)) + 30)


def slots_of(tasks: int) -> Array:
    """For each task, a number that Spark's hash (Murmur3, seed 42) sends to that partition."""
    tried = np.arange(slots_to_try(tasks), dtype=np.uint32)
    mixed = tried * np.uint32(0xCC9E2D51)
    mixed = (mixed << 15 | mixed >> 17) * np.uint32(0x1B873593) ^ np.uint32(42)
    mixed = (mixed << 13 | mixed >> 19) * np.uint32(5) + np.uint32(0xE6546B64) ^ np.uint32(4)
    mixed = (mixed ^ mixed >> 16) * np.uint32(0x85EBCA6B)
    mixed = (mixed ^ mixed >> 13) * np.uint32(0xC2B2AE35)
    slots = np.zeros(tasks, np.int32)
    slots[(mixed ^ mixed >> 16).view(np.int32) % tasks] = tried
    return slots


def run_task(shipment: Shipment, seconds: float, meter: Any, batches: ArrowInput) -> Iterator[Any]:
    """A stage's `run` on a partition, whose rows all have one task's number.

    Each task gets a row that calls it. When it ends, it adds `seconds` to the accumulator `meter`.
    """
    batches = (batch for batch in batches if batch.num_rows)
    if (first := next(batches, None)) is None:
        raise RunError(_OTHER_HASH)
    task = first["task"][0].as_py()

    def checked(batch: pa.RecordBatch) -> pa.RecordBatch:
        if (batch["task"].to_numpy() != task).any():
            raise RunError(_OTHER_HASH)
        return batch

    yield from shipment.open()(task, _messages(map(checked, chain([first], batches))))
    _drain(batches)
    if meter is not None:
        meter.add(seconds)


def run_map(shipment: Shipment, before: Producer, batches: ArrowInput) -> Iterator[Any]:
    """A shipped function of the messages that `before` makes of a partition."""
    messages = before(batches)
    for first in messages:
        yield from shipment.open()(chain([first], messages))
        break
    _drain(messages)


def held_messages(batches: ArrowInput) -> Iterator[Message]:
    return (each for each, _ in assembled(_parts(batches)))


def named(name: str, run: Producer) -> Producer:
    """`run` under the name that Spark's plans and UI show for it."""

    def function(batches: ArrowInput) -> Any:
        workers.settle()
        return run(batches)

    function.__name__ = name
    # Spark answers a plan from the cache of any equal one, whose files may have changed since.
    function.__doc__ = uuid.uuid4().hex
    return function


def _drain(batches: Iterable[Any]) -> None:
    """Spark reuses a Python worker only if it has read its input to the end."""
    for _ in batches:
        pass


def _messages(batches: ArrowInput) -> Iterator[Message]:
    for batch in batches:
        if "message" in batch.schema.names:
            values = batch["message"]
            for row in np.flatnonzero(pc.binary_length(values)).tolist():
                yield decode(values[row].as_buffer())


def _parts(batches: ArrowInput) -> Iterator[tuple[int, Any]]:
    for batch in batches:
        sizes, parts = batch["size"].to_numpy(), batch["part"]
        for row in np.flatnonzero(pc.binary_length(parts)).tolist():
            yield sizes[row], parts[row].as_buffer()


def assembled(rows: Iterable[tuple[int, Any]]) -> Iterator[tuple[Message, int]]:
    """The messages in rows of `HELD`, and their sizes."""
    data, filled = np.empty(0, np.uint8), 0
    for size, part in rows:
        if size:
            data, filled = np.empty(size, np.uint8), 0
        data[filled : filled + len(part)] = np.frombuffer(part, np.uint8)
        filled += len(part)
        if filled == len(data):
            yield decode(pa.py_buffer(data)), filled


@dataclass(frozen=True)
class Framing:
    """Turns messages into rows.

    Spark 3.5 cuts the Arrow batches for a task by their rows alone, so large messages could add
    up past 2 GB. Empty rows after each message keep a batch's bytes bounded too.
    """

    bytes_per_row: int

    def shuffled(
        self, run: Producer, slots: Array, batches: ArrowInput
    ) -> Iterator[pa.RecordBatch]:
        """Small messages share a batch, since each batch costs the JVM as much as many rows."""
        tasks: list[Array] = []
        held: list[pa.Array] = []
        size = 0

        def batch() -> pa.RecordBatch:
            keys = np.concatenate(tasks)
            return pa.record_batch([keys, slots[keys], pa.concat_arrays(held)], _SHUFFLED_NAMES)

        for task, message in run(batches):
            data = encode(message)
            if held and size + len(data) > _BATCH_PARTS * _PART_BYTES:
                yield batch()
                tasks, held, size = [], [], 0
            held.append(self._rows(data, len(data)))
            tasks.append(np.full(len(held[-1]), task, np.int32))
            size += len(data)
        if held:
            yield batch()

    def held(self, run: Producer, batches: ArrowInput) -> Iterator[pa.RecordBatch]:
        room = _LISTED_TASK_BYTES
        for message in run(batches):
            data = encode(message)
            is_listed = len(data) <= min(_LISTED_MESSAGE_BYTES, room)
            is_listed |= isinstance(message, Ledger)  # So that it is of the very first reading.
            room -= len(data) * is_listed
            for start in range(0, len(data), _BATCH_PARTS * _PART_BYTES):
                parts = self._rows(data[start:][: _BATCH_PARTS * _PART_BYTES], _PART_BYTES)
                kinds, sizes = (
                    pa.repeat(type(message).__name__, len(parts)),
                    np.zeros(len(parts), np.int64),
                )
                sizes[0] = 0 if start else len(data)
                columns = [kinds, sizes, np.full(len(parts), is_listed), parts]
                yield pa.record_batch(columns, ["kind", "size", "is_listed", "part"])

    def _rows(self, data: Array, part_bytes: int) -> pa.Array:
        starts = np.arange(0, len(data), part_bytes)
        rows_each = 1 + min(part_bytes, len(data)) // self.bytes_per_row
        ends = np.append(0, np.repeat(np.append(starts[1:], len(data)), rows_each)).astype(np.int32)
        buffers = [None, pa.py_buffer(ends), pa.py_buffer(data)]
        return pa.Array.from_buffers(pa.binary(), len(ends) - 1, buffers)
