"""How a text file is laid out, and cutting its lines into fields accordingly."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from spark_ppr.config.options import GraphOptions
from spark_ppr.io.columns import Columns
from spark_ppr.io.text.numbers import Notation
from spark_ppr.kernels.loading.fields import Records, split

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas", " ": "spaces"}
INTEGER = re.compile(r"[+-]?\d+")
DATE = re.compile(
    r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[/.]\d\d?[/.]\d{4})([T ]\d\d?:\d\d.*)?|\d\d?:\d\d:\d\d"
)
TIME = re.compile(r"1\d{9}(\d{3})?")  # In seconds or milliseconds since 1970.
Row = list[str]


@dataclass(frozen=True)
class Dialect:
    separator: str
    quote: str = '"'
    braces: bool = False  # NetworkX ends each line with a Python dict.

    def records(self, data: bytes, wanted: int) -> Records:
        return split(data, self.separator, self.quote, wanted, self.braces)

    def fields(self, line: str) -> list[str]:
        """The fields of one line, for looking at a file's first rows."""
        wanted = 1 + (len(line.split()) if self.separator == " " else line.count(self.separator))
        records = self.records(line.encode() + b"\n", wanted)
        return texts(records).to_pylist()[: records.widths[0]] if len(records.lines) else []


def texts(records: Records) -> pa.Array:
    """The wanted fields, record after record."""
    buffers = [None, pa.py_buffer(records.ends), pa.py_buffer(records.text)]
    return pa.Array.from_buffers(pa.large_string(), len(records.ends) - 1, buffers)


def column(records: Records, place: int, wanted: int) -> pa.Array:
    return texts(records).take(np.arange(place, len(records.ends) - 1, wanted))


def filled(fields: list[str]) -> int:
    """How many fields there are, up to the last that is not empty."""
    return max((place + 1 for place, text in enumerate(fields) if text), default=0)


def counts_up(values: Row) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..."""
    numbers = [str(number) for number in range(len(values) + 1)]
    return len(values) > 1 and values in (numbers[:-1], numbers[1:])


def are_integers(rows: list[Row], chosen: Columns) -> bool:
    return all(INTEGER.fullmatch(row[place]) for row in rows for place in (chosen.src, chosen.dst))


def is_spaced_comment(line: str, marks: str) -> bool:
    """Whether the line opens as comments usually do, and as ids such as #tag or %C3 do not."""
    return bool(line) and line[0] in marks and line[1:2] in ("", " ", "\t", line[0])


@dataclass(frozen=True)
class Declared:
    """What a format says of its graph."""

    format: str = "text"
    undirected: bool = False
    weight: int | None = None
    spaces: tuple[str, str] | None = None  # The names of two id spaces.
    direction_column: int | None = None  # Gephi's Type.
    shape: tuple[int, int, int] | None = None  # Matrix Market's rows, columns and entries.


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    width: int
    columns: Columns
    names: list[str] | None
    preamble: list[str]  # The lines above the first edge, without the blank ones.
    has_anchor: bool  # Whether the last of them (a header, a size) must open every file.
    comment_marks: str
    comments_are_certain: bool  # Whether any line that starts with a mark is a comment.
    integer_ids: bool  # As far as the first rows show.
    declared: Declared
    options: GraphOptions
    notation: Notation = field(default_factory=Notation)
    weight_key: str = "weight"  # In NetworkX's dicts.
    first_rows: list[Row] = field(default_factory=list)  # A few, for notes.

    def as_options(self) -> dict[str, object]:
        shape = {"input_format": "text", "separator": self.dialect.separator}
        return {
            **shape,
            "header": bool(self.names),
            **self.columns.as_options(self.names, self.width),
        }

    def describe(self) -> str:
        separator = SEPARATORS.get(self.dialect.separator, repr(self.dialect.separator))
        parts = [self.declared.format, separator, "header" if self.names else "no header"]
        above = len(self.preamble) - self.has_anchor
        parts += [f"{above} comment or title line{'s' * (above > 1)}"] * (above > 0)
        parts += ["decimal commas"] * (self.notation.decimal == ",")
        return ", ".join(parts) + f"; {self.columns.describe(self.names)}"
