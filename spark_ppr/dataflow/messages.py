"""What tasks send each other: named tuples of arrays, and their bytes on Spark's shuffle.

The bytes are plain arrays and no pickle, since the pipeline stores them in users' folders.
"""

import json
import struct
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from spark_ppr.kernels.arrays import Array, Csr, Rows, array_from_bytes, array_to_bytes, frozen

Message = tuple[Any, ...]
M = TypeVar("M", bound=Message)

_HEADER_SIZE = struct.Struct("<q")
_TYPES: dict[str, Any] = {}


def message(kind: type[M]) -> type[M]:
    """Let a named tuple travel. Its fields are NumPy or Arrow arrays, messages, or JSON values."""
    _TYPES[kind.__name__] = kind
    return kind


message(Rows)
message(Csr)


def encode(value: Message) -> Array:
    buffers: list[Any] = []
    header = json.dumps(_described(value, buffers)).encode()
    header += b" " * (-len(header) % 8)
    parts = [_HEADER_SIZE.pack(len(header)), header]
    for buffer in buffers:
        parts += [buffer, bytes(-len(buffer) % 8)]
    return np.concatenate([np.frombuffer(part, np.uint8) for part in parts])


def _described(value: Any, buffers: list[Any]) -> list[Any]:
    if isinstance(value, np.ndarray):
        buffers.append(np.ascontiguousarray(value).view(np.uint8))
        return [value.dtype.str, len(buffers[-1])]
    if isinstance(value, pa.Array):
        buffers.append(array_to_bytes(value))
        return ["arrow", len(buffers[-1])]
    if type(value) is _TYPES.get(type(value).__name__):
        return [type(value).__name__, [_described(field, buffers) for field in value]]
    return ["json", value]


def decode(data: pa.Buffer) -> Any:
    """The message in `data`, whose arrays are read-only views of it."""
    start = _HEADER_SIZE.size + _HEADER_SIZE.unpack_from(data)[0]
    return _restored(
        json.loads(data[_HEADER_SIZE.size : start].to_pybytes()), pa.BufferReader(data[start:])
    )


def _restored(description: list[Any], buffers: pa.BufferReader) -> Any:
    kind, content = description
    if kind == "json":
        return content
    if kind in _TYPES:
        return _TYPES[kind](*(_restored(field, buffers) for field in content))
    buffer = buffers.read_buffer(content + -content % 8)[:content]
    return array_from_bytes(buffer) if kind == "arrow" else frozen(np.frombuffer(buffer, kind))
