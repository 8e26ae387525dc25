"""A table of any container, with or without names."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.errors import InputError, shown
from spark_ppr.graph.ids import plain
from spark_ppr.graph.sides import Side
from spark_ppr.io.columns import folded, is_index
from spark_ppr.io.text.numbers import NUMERIC

HEAD_ROWS = 1000
# Some columns by their places, a part at a time. The second argument is the place of any weights.
Read = Callable[[list[int], int | None], Iterator[list[pa.Array]]]


@dataclass(frozen=True)
class File:
    """A path, as opposed to an id. `encoding` and `decimal` may be meant for the edges alone."""

    path: str
    encoding: str | None = None
    decimal: Any = None
    holds_seeds: bool = False


@dataclass(frozen=True)
class Witness:
    """The ids of the graph, which tell what is a header and which columns hold ids."""

    sides: list[Side]
    skips_unknown: bool = False

    def share(self, values: pa.Array | list[str]) -> float:
        """Of `values` that are nodes."""
        values = pa.array(values, pa.large_string()) if isinstance(values, list) else values
        found = [side.positions(values) >= 0 for side in self.sides if len(side.ids)]
        return float(np.any(found, axis=0).mean()) if found and len(values) else 0.0

    def ids_are(self, test: Callable[[pa.DataType], bool]) -> bool:
        return any(test(side.ids.type) for side in self.sides)


@dataclass(eq=False)
class Column:
    place: int
    name: str  # Empty if it has none.
    first_rows: Callable[[int], pa.Array]
    is_beside: bool = False  # As pandas' index is.

    def __post_init__(self) -> None:
        self.word = folded(self.name)

    def __str__(self) -> str:
        return f"column {shown(self.name) if self.name else self.place + 1}"

    @cached_property
    def head(self) -> pa.Array:
        """Its first values, or none if they are of a type that no role could take."""
        try:
            return plain(self.first_rows(self.place)).drop_null()
        except (InputError, pa.ArrowException):
            return pa.array([], pa.large_string())

    @cached_property
    def texts(self) -> list[str]:
        return [str(value) for value in self.head.to_pylist() if value != ""]

    @property
    def holds_numbers(self) -> bool:
        return bool(self.texts) and all(map(NUMERIC.fullmatch, self.texts))

    @property
    def repeats(self) -> bool:
        return len(set(self.texts)) < len(self.texts)


@dataclass(frozen=True)
class Table:
    where: str
    columns: list[Column]
    read: Read
    has_names: bool
    is_text: bool = False
    frame: Any = None  # The reader's table that it stands for, if any.

    @staticmethod
    def of(
        where: str, names: list[str] | int, head: Callable[[int], Any], read: Read, **more: bool
    ) -> "Table":
        """`names` may be just their number. Row numbers that pandas has saved are left out."""
        titles = [""] * names if isinstance(names, int) else names
        columns = [Column(place, title, head) for place, title in enumerate(titles)]
        for column in columns if isinstance(names, list) and len(names) > 1 else []:
            column.is_beside = is_index(column.name)
        kept = [x for x in columns if not x.is_beside or (x.texts and not x.holds_numbers)]
        return Table(where, kept or columns, read, isinstance(names, list), **more)

    @staticmethod
    def of_arrays(where: str, arrays: list[pa.Array], names: list[str] | None = None) -> "Table":
        def read(places: list[int], _: int | None) -> Iterator[list[pa.Array]]:
            yield [arrays[place] for place in places]

        return Table.of(where, names or len(arrays), lambda at: arrays[at][:HEAD_ROWS], read)
