"""The messages between the three phases, and which task gets which."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_ppr.dataflow.messages import message
from spark_ppr.dataflow.stages import share
from spark_ppr.kernels.arrays import Array, Csr, Nodes
from spark_ppr.methods.base import TASKS_PER_CORE

# These bound a task's memory, whatever the number of sources.
BLOCK_ENTRIES = 4_000_000
_BLOCK_SOURCES = 256
_BUCKET_PAIRS = 1_000_000


@message
class Candidates(NamedTuple):
    """From scout to push: pairs whose target must be pushed down to r_max = 2^-level."""

    sources: Nodes
    targets: Nodes
    levels: Array


@message
class PushedPairs(NamedTuple):
    """From push to join. Push p has its reserves in row 2p of `vectors`, its residues in 2p + 1."""

    sources: Nodes
    targets: Nodes
    pushes: Array
    vectors: Csr


@dataclass(frozen=True)
class Partitioning:
    """How sources fall into blocks, and targets into buckets. Each of these is a task."""

    sources: range
    blocks: int
    buckets: int

    @staticmethod
    def of(sources: range, cores: int, entries: float, pairs: float) -> "Partitioning":
        """For sources that each bring `entries` to their block, and `pairs` to the buckets."""
        per_block = min(_BLOCK_SOURCES, math.ceil(BLOCK_ENTRIES / entries))
        # Whole rounds of tasks, so that no core waits through the last.
        waves = max(math.ceil(len(sources) / per_block / cores), TASKS_PER_CORE)
        blocks = min(len(sources), waves * cores)
        buckets = max(min(cores, blocks), math.ceil(len(sources) * pairs / _BUCKET_PAIRS))
        return Partitioning(sources, blocks, buckets)

    def block(self, index: int) -> range:
        return share(self.sources, index, self.blocks)

    def blocks_of(self, sources: Nodes) -> Array:
        places = sources.astype(np.int64) - self.sources.start
        return ((places + 1) * self.blocks - 1) // len(self.sources)

    def buckets_of(self, targets: Nodes) -> Array:
        return (targets * np.uint32(0x9E3779B1) >> 8) % self.buckets


def groups(keys: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct key, with the places where it stands."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)
