"""Σ_t π(s,t)·x(t) for every node s: one backward push that starts with x as its residues.

Each task takes a block of columns, scaled to magnitudes of at most 1. A few nodes make a sparse
push for each column, and many make sweeps over all nodes. docs/algorithm.md has the bound.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spark_ppr.config import limits
from spark_ppr.dataflow.ledger import changed_table
from spark_ppr.dataflow.messages import Message, message
from spark_ppr.dataflow.stages import Stage, of_type
from spark_ppr.graph.passes import row_blocks
from spark_ppr.kernels.arrays import Array, Floats, Nodes, aligned_zeros, frozen
from spark_ppr.kernels.iteration.columns import column_hashes, place_scaled
from spark_ppr.kernels.iteration.propagation import sweep
from spark_ppr.kernels.lanes import LANES
from spark_ppr.kernels.pushes.sparse import deepen
from spark_ppr.kernels.pushes.state import restart
from spark_ppr.kernels.slices import checkpoint
from spark_ppr.methods.base import Method
from spark_ppr.methods.units import Units
from spark_ppr.request.budget import rounds
from spark_ppr.request.values import NodeValues, Propagating

BYTES_PER_NODE = 16 * LANES + 4
_SINGLES_SHARE = 1 / 16  # Of epsilon, for storing values in float32.
# Nodes that changed by this share of the largest change lag. If they are few, they get sweeps of
# their own. Those prove nothing, but spare a third of the whole ones on a web graph.
_LAGGING, _FEW_LAGGING, _SWEEPS_OF_LAGGING = 1 / 20, 1 / 4, 6


@message
class Means(NamedTuple):
    """The results of a block of columns, for a run of nodes."""

    first_column: int
    values: Array  # Node after node.


def blocks_of(request: Propagating) -> list[range]:
    width = LANES * (1 + _is_narrow(request))
    return [range(request.width)[first:][:width] for first in range(0, request.width, width)]


def _is_narrow(request: Propagating) -> bool:
    return 2.0**-22 / request.alpha <= request.budget.epsilon * _SINGLES_SHARE


@dataclass(frozen=True, eq=False)
class Propagation(Method):
    name, by_target = "backward", True

    request: Propagating
    seconds: Floats  # For each block.
    is_local: Array

    @property
    def units(self) -> Units:
        return Units(self.seconds)

    def stage(self, units: range, seconds: float, cores: int) -> Stage[Any]:
        """Task i gets the `NodeValues` of the i-th of `units`, and yields all nodes' `Means`."""
        return Stage("propagate", len(units), partial(self._run, units), seconds)

    def _run(self, units: range, task: int, messages: Iterable[Message]) -> Iterator[Means]:
        request, block = self.request, blocks_of(self.request)[units[task]]
        limits.require_memory(BYTES_PER_NODE * request.graph.nodes, "A block of columns")
        solve = self._pushed if self.is_local[units[task]] else self._swept
        sums = solve(_checked(request, block, messages), block)
        np.divide(sums, request.survival[:, None], out=sums)
        yield Means(block.start, sums)

    def _place(self, part: NodeValues, block: range, places: Nodes, scaled: Array) -> None:
        largest = self.request.facts.largest[block.start : block.stop]
        divisors = self.request.scales(part.nodes), np.where(largest > 0, largest, 1)
        place_scaled(part.matrix, *divisors, places, scaled)

    def _pushed(self, parts: Iterable[NodeValues], block: range) -> Array:
        request, held = self.request, list(parts)
        nodes = np.sort(np.concatenate([np.empty(0, np.uint32), *(part.nodes for part in held)]))
        given, sums = (np.zeros((rows, len(block))) for rows in (len(nodes), request.graph.nodes))
        for part in held:
            self._place(
                part, block, frozen(nodes.searchsorted(part.nodes).astype(np.uint32)), given
            )
        with request.graph.cache.scratch() as scratch:
            state = request.push_state(scratch)
            for column, values in enumerate(given.T):
                restart(state, nodes[values > 0], values[values > 0])
                deepen(request.graph.into, request.alpha, request.budget.epsilon, state)
                self.spent["backward_edge"] += state.work
                pushed, reserves = state.reserves()
                sums[pushed, column] = reserves
        return sums

    def _swept(self, parts: Iterable[NodeValues], block: range) -> Array:
        request, graph, alpha = self.request, self.request.graph, self.request.alpha
        kind, count = np.float32 if _is_narrow(request) else np.float64, 0
        given, sums = (aligned_zeros(graph.nodes, LANES).view(kind) for _ in range(2))
        for part in parts:
            self._place(part, block, part.nodes, given)
            count += len(part.nodes)
        if count == graph.nodes:  # Far from its start, a walk meets about the mean.
            np.multiply(request.survival[:, None], given.mean(axis=0, dtype=np.float64), out=sums)
        goal = request.budget.epsilon * (1 - _SINGLES_SHARE * _is_narrow(request))
        changes = np.zeros(graph.nodes, np.float32)
        shared = graph.out, alpha, given, sums, changes, request.budget.plain_terms

        def sweep_from(least: float) -> float:
            most = 0.0
            for rows in row_blocks(graph.out.offsets):
                change, work = sweep(*shared, least, rows.start, rows.stop)
                most = max(most, change)
                self.spent["swept_edge"] += work
                checkpoint(max(work, len(rows)))
            return most

        for _ in range(rounds(alpha, goal * alpha / 2)):
            if (change := sweep_from(0.0)) * (1 - alpha) / alpha <= goal:
                break
            least = max(change * _LAGGING, goal * alpha / 4)
            if np.count_nonzero(changes >= least) <= _FEW_LAGGING * graph.nodes:
                for _ in range(_SWEEPS_OF_LAGGING):
                    sweep_from(least)
        return sums[:, : len(block)]


def _checked(
    request: Propagating, block: range, messages: Iterable[Message]
) -> Iterator[NodeValues]:
    """Raises at the end, unless the values are those that were first read."""
    missing = request.facts.hashes[block.start : block.stop].copy()
    for part in of_type(NodeValues, messages):
        missing -= column_hashes(part.nodes, part.matrix)
        yield part
    if missing.any():
        raise changed_table("the features")
