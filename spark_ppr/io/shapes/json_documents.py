"""JSON that Arrow's and Spark's file readers cannot take: arrays, or lines in other packings."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.json

from spark_ppr.errors import InputError
from spark_ppr.io.files.decoding import opened
from spark_ppr.io.files.inputs import Input
from spark_ppr.io.files.nesting import refuse_deep_nesting
from spark_ppr.io.tables import lists_neighbors

_HEAD_BYTES = 1 << 16
# Its first two values are lists or dicts, or it has no more.
_VALUE = rb'"[^"]*"\s*:\s*(\[[^\]]*\]|\{[^}]*\})\s*'
_DICT_OF_LISTS = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*%s(\}|,\s*"[^"]*"\s*:\s*[\[{])' % _VALUE)


@contextmanager
def naming_dicts(source: object) -> Iterator[None]:
    """One JSON object of lists is no table, and fails as one in many obscure ways."""
    try:
        yield
    except InputError as error:
        if not (isinstance(source, Input) and source.format.lower() == "json"):
            raise
        with opened(source.store, source.files[0].path) as stream:
            head = stream.read(_HEAD_BYTES)
        if (
            "nested" in str(error)
            or not _DICT_OF_LISTS.match(head)
            or re.search(rb"\}\s*\n\s*\{", head)
        ):
            raise
        raise InputError(
            f'{source.name} is one JSON object of lists, as in {{"a": ["b", "c"]}}, and that '
            'shape is not read. Write a line such as {"src": "a", "dst": ["b", "c"]} for each '
            "node. In Python, load it and pass the dict."
        ) from None


def keeping_text(schema: pa.Schema) -> Any:
    """Options for reading again, since Arrow takes ids such as "2024-01-01" for times."""
    kinds = {each.name: each.type for each in schema}
    texts = {name: pa.string() for name, kind in kinds.items() if pa.types.is_temporal(kind)}
    for name, kind in kinds.items():
        if pa.types.is_list(kind) and pa.types.is_temporal(kind.value_type):
            texts[name] = pa.list_(pa.string())
    return pyarrow.json.ParseOptions(explicit_schema=pa.schema(texts))


def table_of(data: bytes, name: str) -> pa.Table:
    """Arrays within an array are rows of a start, an end and perhaps a weight."""
    refuse_deep_nesting([data], name)
    if not data.lstrip().startswith(b"["):
        # In Arrow's memory: a thread of its reader that frees Python's can abort an exit.
        (copy := pa.BufferOutputStream()).write(data)
        owned = copy.getvalue()
        found = pyarrow.json.read_json(pa.BufferReader(owned)).schema
        table = pyarrow.json.read_json(pa.BufferReader(owned), parse_options=keeping_text(found))
        return table.select(found.names)
    try:
        rows = json.loads(data)
        if (kinds := set(map(type, rows))) == {dict}:
            return pa.Table.from_batches([pa.RecordBatch.from_struct_array(pa.array(rows))])
        if kinds == {list} and set(map(len, rows)) in ({2}, {3}):
            columns = list(map(pa.array, zip(*rows, strict=True)))
            return pa.table(columns, ["src", "dst", "weight"][: len(columns)])
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{name} cannot be read as JSON: {str(error)[:200]}. Mend it.") from None
    raise InputError(
        f'{name} is not an array of edges. Write [{{"src": 1, "dst": 2}}, ...] or [[1, 2], ...].'
    )


def refuse_inexact_ids(src: pa.DataType, dst: pa.DataType, name: str) -> None:
    """JSON's readers guess the types of numbers, and of all that is inside an object or a list."""
    kinds = src, dst.value_type if lists_neighbors(src, dst) else dst
    if any(pa.types.is_floating(kind) or pa.types.is_nested(kind) for kind in kinds):
        raise InputError(
            f"The ids in {name} include fractions, numbers beyond 64 bits, objects or lists, which "
            "may not read back unchanged. Write them as JSON strings."
        )
