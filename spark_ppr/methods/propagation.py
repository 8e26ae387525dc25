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
from spark_ppr.kernels.arrays import Array, Floats, aligned_zeros
from spark_ppr.kernels.iteration.propagation import column_hashes, sweep
from spark_ppr.kernels.lanes import LANES
from spark_ppr.kernels.pushes.sparse import deepen
from spark_ppr.kernels.pushes.state import restart
from spark_ppr.kernels.slices import checkpoint
from spark_ppr.methods.base import Method
from spark_ppr.methods.units import Units
from spark_ppr.request.budget import rounds
from spark_ppr.request.values import NodeValues, Propagating

BYTES_PER_NODE = 16 * LANES
_SINGLES_SHARE = 1 / 16  # Of epsilon, for storing values in float32.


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
        sums = solve(_scaled(request, block, messages), len(block))
        np.divide(sums, request.survival[:, None], out=sums)
        yield Means(block.start, sums)

    def _pushed(self, parts: Iterable[NodeValues], width: int) -> Array:
        request, held = self.request, list(parts)
        nodes = np.concatenate([np.empty(0, np.uint32), *(part.nodes for part in held)])
        columns = np.hstack([np.empty((width, 0)), *(part.values for part in held)])
        order, sums = nodes.argsort(), np.zeros((request.graph.nodes, width))
        with request.graph.cache.scratch() as scratch:
            state = request.push_state(scratch)
            for column, values in enumerate(columns[:, order]):
                restart(state, nodes[order][values > 0], values[values > 0])
                deepen(request.graph.into, request.alpha, request.budget.epsilon, state)
                self.spent["backward_edge"] += state.work
                pushed, reserves = state.reserves()
                sums[pushed, column] = reserves
        return sums

    def _swept(self, parts: Iterable[NodeValues], width: int) -> Array:
        request, graph, alpha = self.request, self.request.graph, self.request.alpha
        kind, count = np.float32 if _is_narrow(request) else np.float64, 0
        given, sums = (aligned_zeros(graph.nodes, LANES).view(kind) for _ in range(2))
        for nodes, values in parts:
            given[nodes, :width], count = values.T, count + len(nodes)
        if count == graph.nodes:  # Far from its start, a walk meets about the mean.
            np.multiply(request.survival[:, None], given.mean(axis=0, dtype=np.float64), out=sums)
        goal = request.budget.epsilon * (1 - _SINGLES_SHARE * _is_narrow(request))
        shared = graph.out, alpha, given, sums
        for _ in range(rounds(alpha, goal * alpha / 2)):
            change = 0.0
            for rows in row_blocks(graph.out.offsets):
                found = sweep(*shared, rows.start, rows.stop, request.budget.plain_terms)
                work = int(graph.out.offsets[rows.stop] - graph.out.offsets[rows.start]) + len(rows)
                change, self.spent["swept_edge"] = (
                    max(change, found),
                    self.spent["swept_edge"] + work,
                )
                checkpoint(work)
            if change * (1 - alpha) / alpha <= goal:
                break
        return sums[:, :width]


def _scaled(
    request: Propagating, block: range, messages: Iterable[Message]
) -> Iterator[NodeValues]:
    """With their values as a matrix, and checked against those that were first read."""
    span = slice(block.start, block.stop)
    largest, missing = request.facts.largest[span, None], request.facts.hashes[span].copy()
    for part in of_type(NodeValues, messages):
        missing -= column_hashes(part.nodes.copy(), columns := part.columns())
        columns /= request.scales[part.nodes]
        yield NodeValues(part.nodes, np.divide(columns, largest, out=columns, where=largest > 0))
    if missing.any():
        raise changed_table("the features")
