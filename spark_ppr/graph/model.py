"""The numbered graph that methods work on."""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from spark_ppr.graph.ids import id_bytes
from spark_ppr.kernels.arrays import Array, Csr, Floats, frozen
from spark_ppr.kernels.survival import solve_survival

T = TypeVar("T")
_REMEMBERED = 8


@dataclass(eq=False)
class CsrGraph:
    """Node i has the i-th smallest id. All arrays are read-only, and may be memory-mapped."""

    ids: pa.Array
    out: Csr  # Sorted out-neighbours; their probabilities, unless the graph is unweighted.
    into: Csr  # Sorted in-neighbours u of v, with P(u,v).
    tables: Array  # Alias tables of `out`; empty if the graph is unweighted.
    degrees: Floats  # Weighted out-degrees, in units of the mean arc weight.
    symmetric: bool
    _memory: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_memory": {}}

    @property
    def nodes(self) -> int:
        return len(self.ids)

    @property
    def arcs(self) -> int:
        return len(self.out.nodes)

    @property
    def weighted(self) -> bool:
        return len(self.tables) > 0

    @property
    def size(self) -> int:
        """Bytes, in memory and on disk."""
        arrays = (self.ids, *self.out, *self.into, self.tables, self.degrees)
        return sum(array.nbytes for array in arrays)

    @cached_property
    def least_degree(self) -> float:
        """Among the nodes that have an edge. It can underflow to 0."""
        return float(self.degrees.min(where=np.diff(self.out.offsets) > 0, initial=np.inf))

    @cached_property
    def fingerprint(self) -> str:
        """Equal for equal graphs, however their edges were ordered or stored."""
        digest = hashlib.sha256()
        parts: list[Any] = [*id_bytes(self.ids), *self.out, self.degrees]
        for part in parts:
            digest.update(part)
        return digest.hexdigest()

    def remembered(self, key: Hashable, compute: Callable[[], T]) -> T:
        """What `compute` gives, kept for the next few queries on this graph."""
        memory = self._memory  # Replaced and never changed, so that threads need no lock.
        value: T = memory[key] if key in memory else compute()
        others = [entry for entry in self._memory.items() if entry[0] != key]
        self._memory = dict([*others[-_REMEMBERED:], (key, value)])
        return value

    def survival(self, alpha: float, tolerance: float) -> Floats:
        """Z for each node, to a relative error of `tolerance`."""

        def solve() -> Floats:
            is_dead_end = np.diff(self.out.offsets) == 0
            if not np.diff(self.into.offsets)[is_dead_end].any():
                return frozen(np.where(is_dead_end, alpha, 1.0))
            return frozen(solve_survival(self.out, alpha, tolerance))

        return self.remembered(("survival", alpha, tolerance), solve)
