"""The file of a prepared graph. docs/prepared-graphs.md describes the format."""

import hashlib
import json
import mmap
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.errors import InputError
from spark_ppr.graph.model import CsrGraph
from spark_ppr.kernels.arrays import ALIAS, Csr, array_from_bytes, array_to_bytes

MAGIC = b"\x89SPARKPPR\r\n\x1a"
VERSION = 1
_PREFIX = struct.Struct("<12sIQ")  # Magic, version, length of the header.
_ALIGNMENT = 64
_CHECKSUM_BYTES = 32
_SECTIONS: dict[str, np.dtype[Any]] = {
    "ids": np.dtype("u1"),
    "out_offsets": np.dtype("<i8"),
    "out_nodes": np.dtype("<u4"),
    "out_probabilities": np.dtype("<f8"),
    "in_offsets": np.dtype("<i8"),
    "in_nodes": np.dtype("<u4"),
    "in_probabilities": np.dtype("<f8"),
    "alias_tables": ALIAS,
    "degrees": np.dtype("<f8"),
}


def write_graph(graph: CsrGraph, path: Path) -> None:
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for part in _parts(graph):
            for block in (part, bytes(-len(part) % _ALIGNMENT)):
                digest.update(block)
                file.write(block)
        file.write(digest.digest())


def _parts(graph: CsrGraph) -> Iterator[Any]:
    arrays: list[Any] = [
        np.frombuffer(array_to_bytes(graph.ids), np.uint8),
        *graph.out,
        *graph.into,
    ]
    arrays += [graph.tables, graph.degrees]
    lengths = dict(zip(_SECTIONS, map(len, arrays), strict=True))
    header = json.dumps({"symmetric": graph.symmetric, "lengths": lengths}).encode()
    yield _PREFIX.pack(MAGIC, VERSION, len(header)) + header
    for array in arrays:
        yield array.view(np.uint8)


def read_graph(path: Path, name: str) -> CsrGraph:
    """Map the file at `path`, which messages call `name`, once its checksum is verified."""
    with path.open("rb") as file:
        prefix = file.read(_PREFIX.size)
        if not prefix or not MAGIC.startswith(prefix[: len(MAGIC)]):
            raise InputError(f"{name} is not a prepared graph. Make one with `spark-ppr prepare`.")
        data = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    damaged = InputError(
        f"The prepared graph {name} is truncated or altered: its content does not match its "
        "checksum. Copy it again, or prepare it anew."
    )
    if len(data) < _PREFIX.size + _CHECKSUM_BYTES:
        raise damaged
    _, version, header_size = _PREFIX.unpack(prefix)
    if version > VERSION:
        raise InputError(
            f"The prepared graph {name} has format version {version}, and this release reads up "
            f"to version {VERSION}. Upgrade spark-ppr, or prepare the graph anew."
        )
    if hashlib.sha256(data[:-_CHECKSUM_BYTES]).digest() != data[-_CHECKSUM_BYTES:]:
        raise damaged
    try:
        graph = _decoded(data, _PREFIX.size + header_size)
    except (ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise damaged from error
    if not _is_sound(graph):
        raise damaged
    return graph


def _decoded(data: memoryview, place: int) -> CsrGraph:
    header = json.loads(bytes(data[_PREFIX.size : place]))
    arrays = []
    for section, kind in _SECTIONS.items():
        place += -place % _ALIGNMENT
        arrays.append(np.frombuffer(data, kind, header["lengths"][section], place))
        place += arrays[-1].nbytes
    ids = array_from_bytes(arrays[0])
    ids.validate(full=True)
    out, into = Csr(*arrays[1:4]), Csr(*arrays[4:7])
    return CsrGraph(ids, out, into, arrays[7], arrays[8], bool(header["symmetric"]))


def _is_sound(graph: CsrGraph) -> bool:
    """Kernels do not check their indices, and a checksum only proves who wrote the file last."""
    nodes, arcs, tables = graph.nodes, graph.arcs, graph.tables
    numbers = (graph.out.nodes, graph.into.nodes, tables["own"], tables["other"])
    return (
        len(graph.degrees) == nodes
        and len(graph.into.nodes) == len(graph.into.values) == arcs
        and len(graph.out.values) == len(tables) in (0, arcs)
        and all(column.max(initial=0) < nodes for column in numbers)
        and all(
            len(offsets) == nodes + 1
            and (offsets[0], offsets[-1]) == (0, arcs)
            and (np.diff(offsets) >= 0).all()
            for offsets in (graph.out.offsets, graph.into.offsets)
        )
    )
