"""The numbered graph that methods work on."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np
import pyarrow as pa

from spark_ppr.config.options import SolverOptions
from spark_ppr.graph.derived import solve_reach, solve_survival
from spark_ppr.graph.scratch import Scratch
from spark_ppr.kernels import elementary
from spark_ppr.kernels.arrays import Adjacency, Array, Floats, Nodes, frozen
from spark_ppr.kernels.summation import row_sums
from spark_ppr.kernels.walks.tally import Pool

T = TypeVar("T")
_SAMPLED_EDGES, _CLOSE_IDS = 1024, 10_000
_REMEMBERED = 12
# A prepared graph holds Z and the planner's proxy for these. They serve any epsilon from 1e-5 up.
USUAL_ALPHA, USUAL_TOLERANCE = SolverOptions().reset_probability, 2e-8
Sections = dict[str, Array]


@dataclass(eq=False)
class Shared(Generic[T]):
    """A large value that reaches the executors once, however many jobs use it."""

    value: T


class MappedFile(NamedTuple):
    """The size and the last bytes tell the file from any other that comes to lie at its path."""

    path: Path
    size: int
    ending: bytes


@dataclass(eq=False)
class CsrGraph:
    """Node i has the i-th smallest id. docs/prepared-graphs.md describes the `sections`.

    All arrays are read-only, and may be mapped from `file`.
    """

    ids: pa.Array
    sections: Sections
    arcs: int  # Distinct ones.
    symmetric: bool
    normalized: bool = False  # The weights are probabilities, as format version 1 had them.
    file: MappedFile | None = None
    spares: list[Scratch] = field(default_factory=list, repr=False)  # That no task is using.
    pool: Pool | None = field(default=None, repr=False)  # The walks that sources share.
    # On an executor: the zeros under a key, in memory that all its workers share.
    shared_zeros: Callable[[int, int], Nodes] | None = field(default=None, repr=False)
    _memory: dict[Hashable, object] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        stored = ("ids", "sections", "arcs", "symmetric", "normalized")
        unset: dict[str, Any] = {"spares": [], "_memory": {}} | dict.fromkeys(
            ["file", "pool", "shared_zeros"]
        )
        return {name: getattr(self, name) for name in stored} | unset

    @cached_property
    def out(self) -> Adjacency:
        parts = (self.sections[f"out_{part}"] for part in ("offsets", "nodes", "weights"))
        return Adjacency._make([*parts, self.sections["totals"]])

    @cached_property
    def into(self) -> Adjacency:
        """What a symmetric graph has in common with `out` is there only once."""
        parts = {part: self.sections.get(f"in_{part}") for part in ("offsets", "nodes", "weights")}
        return self.out._replace(**{name: x for name, x in parts.items() if x is not None})

    @property
    def tables(self) -> Nodes:
        """The alias tables of `out`; empty if it has no weights."""
        return self.sections["alias_tables"]

    @property
    def nodes(self) -> int:
        return len(self.ids)

    @property
    def weighted(self) -> bool:
        return len(self.out.weights) > 0 or len(self.out.nodes) > self.arcs

    @cached_property
    def size(self) -> int:
        """Bytes, in memory and on disk."""
        return int(self.ids.nbytes + sum(array.nbytes for array in self.sections.values()))

    @cached_property
    def degrees(self) -> Floats:
        """Weighted out-degrees, in units of the mean arc weight."""
        if "degrees" in self.sections:
            return self.sections["degrees"]
        return frozen(degrees_of(self.out.totals, self.arcs)) if self.weighted else self.out.totals

    @cached_property
    def least_degree(self) -> float:
        """Among the nodes that have an edge. It can underflow to 0."""
        return float(self.degrees.min(where=self.out.totals > 0, initial=np.inf))

    def penalty_factors(self, penalty: float) -> Shared[Floats]:
        """1 / degree^`penalty`, by weighted in-degrees. It is 1 for a node without in-edges."""

        def compute() -> Shared[Floats]:
            degrees = self.degrees if self.symmetric else in_degrees_of(self.into, self.arcs)
            is_linked = np.diff(self.into.offsets) > 0
            degrees = np.where(is_linked, np.maximum(degrees, 1e-300), 1.0)
            return Shared(frozen(elementary.power(degrees, -penalty)))

        return self.remembered(("penalty", penalty), compute)

    def remembered(self, key: Hashable, compute: Callable[[], T]) -> T:
        """What `compute` gives, kept for the next few queries on this graph."""
        memory = self._memory  # Replaced and never changed, so that threads need no lock.
        value = cast(T, memory[key]) if key in memory else compute()
        if key in memory and len(memory) <= _REMEMBERED:
            return value
        others = [entry for entry in self._memory.items() if entry[0] != key]
        self._memory = dict([*others[-_REMEMBERED:], (key, value)])
        return value

    @cached_property
    def scattered_nodes(self) -> int:
        """The nodes that compete for the cache. Few, if edges join close ids, as in a web crawl."""
        offsets, ends = self.out.offsets, self.out.nodes
        entries = np.arange(0, len(ends), 1 + len(ends) // _SAMPLED_EDGES)
        starts = offsets.searchsorted(entries, "right") - 1
        far = np.count_nonzero(np.abs(starts - ends[entries]) > _CLOSE_IDS)
        return 1 + self.nodes * int(far) // max(len(entries), 1)

    def forget(self) -> None:
        """Drop all that earlier queries have left."""
        self.spares, self.pool, self._memory = [], None, {}

    def survival(self, alpha: float, tolerance: float) -> "Survival":
        """Z for each node, to a relative error of `tolerance`. The same whether stored or not."""
        tolerance = min(tolerance, USUAL_TOLERANCE)
        if (alpha, tolerance) == (USUAL_ALPHA, USUAL_TOLERANCE) and "survival" in self.sections:
            return Survival(self, None)
        solved = self.remembered(
            ("survival", alpha, tolerance),
            lambda: Shared(solve_survival(self.out, self.into, alpha, tolerance)),
        )
        return Survival(self, solved)

    def reach(self, alpha: float) -> Array:
        if alpha == USUAL_ALPHA and "reach" in self.sections:
            return self.sections["reach"]
        return self.remembered(("reach", alpha), lambda: solve_reach(self.into, alpha))


class Survival(NamedTuple):
    """Z in a form that travels without a copy of what the executors have already."""

    graph: CsrGraph
    solved: Shared[Floats] | None

    @property
    def values(self) -> Floats:
        return self.solved.value if self.solved else self.graph.sections["survival"]


def in_degrees_of(into: Adjacency, arcs: int) -> Floats:
    if len(into.weights) == 0:
        return degrees_of(np.diff(into.offsets).astype(np.float64), arcs)
    sums = row_sums(into.offsets, into.weights)
    return degrees_of(np.minimum(sums, np.finfo(np.float64).max), arcs)


def degrees_of(totals: Floats, arcs: int) -> Floats:
    degrees: Floats = totals / totals.max()
    degrees *= arcs / degrees.sum()
    return degrees
