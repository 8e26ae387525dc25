"""Getting large arrays to the executors once, where all Python workers map one copy.

`Broadcast.value` alone would give each worker a private copy. So the arrays travel as broadcasts
of bounded size, and the first worker on an executor writes them to a local file. The broadcasts
live as long as a plan refers to them, and Spark's own cleaner drops them afterwards. The file is
only a cache, so the oldest files can always go. In local mode the workers map the driver's file.
"""

import contextlib
import fcntl
import io
import mmap
import os
import pickle
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from pyspark import Broadcast, SparkContext, SparkFiles

from spark_ppr.config import limits
from spark_ppr.graph.model import CsrGraph
from spark_ppr.spark import internals

# Just under Spark's block size. A full block of 4 MB takes twice that in the JVM's heap, unseen by
# Spark's accounting, and a large graph would then exhaust the heap instead of spilling to disk.
_CHUNK_BYTES = (4 << 20) - (64 << 10)
_INLINE_BYTES = 256 << 10
_ALIGNMENT = 64
_KEPT_FILES = 4

_shipped: WeakKeyDictionary[CsrGraph, tuple[SparkContext, "Shipment"]] = WeakKeyDictionary()
_leftovers: dict[internals.BroadcastWatch, tuple[SparkContext, list[Path]]] = {}
_opened: dict[str, Any] = {}  # In a worker: the shipments of the last few tasks.


class Shipment:
    """A value for tasks to open. A graph inside it is a shipment of its own, and is sent once."""

    def __init__(self, context: SparkContext, value: object) -> None:
        self.name = uuid.uuid4().hex
        self.graphs: list[Shipment] = []
        _remove_dead_files(context)
        buffers: list[pickle.PickleBuffer] = []
        stream, graphs = io.BytesIO(), self.graphs

        class Packer(pickle.Pickler):
            def persistent_id(self, part: object) -> int | None:
                if not isinstance(part, CsrGraph) or part is value:
                    return None
                if _shipped.get(part, (None,))[0] is not context:
                    _shipped[part] = context, Shipment(context, part)
                if _shipped[part][1] not in graphs:
                    graphs.append(_shipped[part][1])
                return graphs.index(_shipped[part][1])

        Packer(stream, protocol=5, buffer_callback=buffers.append).dump(value)
        parts = [stream.getbuffer(), *(buffer.raw() for buffer in buffers)]
        self.sizes = [len(part) for part in parts]
        self.inline = b""
        self.chunks: list[Broadcast[bytes]] = []
        self.shared_file: Path | None = None
        if sum(self.sizes) <= _INLINE_BYTES:
            self.inline = b"".join(_chunks(parts))
            return
        limits.require_disk(
            sum(self.sizes), internals.scratch_folder(context), "Shipping the graph"
        )
        if re.fullmatch(r"local(\[.*\])?", str(context.master)):
            self.shared_file = internals.scratch_folder(context) / self.name
            # An empty broadcast, so that the file lives exactly as long as a full one would.
            self.chunks = [_broadcast(context, b"", self.shared_file)]
            with self.shared_file.open("wb") as file:
                file.writelines(_chunks(parts))
        else:
            self.chunks = [_broadcast(context, chunk) for chunk in _chunks(parts)]

    def open(self) -> Any:
        """The value, with its arrays read-only. Only our own driver wrote what is unpickled."""
        graphs = [graph.open() for graph in self.graphs]
        value = _opened.pop(self.name, None)
        if value is None:
            data, parts, place = memoryview(self._mapped() if self.chunks else self.inline), [], 0
            for size in self.sizes:
                parts.append(data[place : place + size])
                place += size + -size % _ALIGNMENT

            class Unpacker(pickle.Unpickler):
                def persistent_load(self, index: int) -> Any:
                    return graphs[index]

            value = Unpacker(io.BytesIO(parts[0]), buffers=parts[1:]).load()
        with contextlib.suppress(FileNotFoundError):
            os.utime(self._path())
        _opened[self.name] = value
        for name in list(_opened)[:-_KEPT_FILES]:
            del _opened[name]
        return value

    def _path(self) -> Path:
        return Path(SparkFiles.getRootDirectory(), "spark-ppr", f"{self.name}.shipment")

    def _mapped(self) -> mmap.mmap:
        if self.shared_file:
            return _map(self.shared_file)
        path = self._path()
        path.parent.mkdir(exist_ok=True)
        with (path.parent / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                by_age = sorted(path.parent.glob("*.shipment"), key=os.path.getmtime)
                for stale in by_age[: 1 - _KEPT_FILES]:
                    stale.unlink()
                limits.require_disk(sum(self.sizes), path.parent, "An executor's copy of the graph")
                with (path.parent / "unfinished").open("wb") as file:
                    for chunk in self.chunks:
                        file.write(internals.read_once(chunk))
                (path.parent / "unfinished").rename(path)
            return _map(path)


def _map(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _broadcast(context: SparkContext, chunk: bytes, *owned: Path) -> "Broadcast[bytes]":
    sent = context.broadcast(chunk)
    watch = internals.BroadcastWatch(context, sent)
    _leftovers[watch] = context, [watch.file, *owned]
    return sent


def _remove_dead_files(context: SparkContext) -> None:
    for watch, (owner, paths) in list(_leftovers.items()):
        if owner is not context or watch.is_collected():
            _leftovers.pop(watch, None)
            for path in paths:
                path.unlink(missing_ok=True)


def _chunks(parts: list[memoryview]) -> Iterator[bytes]:
    held = bytearray()
    for part in parts:
        for start in range(0, len(part), _CHUNK_BYTES):
            held += part[start : start + _CHUNK_BYTES]
            while len(held) >= _CHUNK_BYTES:
                yield bytes(held[:_CHUNK_BYTES])
                del held[:_CHUNK_BYTES]
        held += bytes(-len(part) % _ALIGNMENT)
    yield bytes(held)
