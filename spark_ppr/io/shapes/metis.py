"""METIS graphs: a line counts the nodes and edges, and then line i lists the neighbours of i."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.config import limits
from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, shown
from spark_ppr.graph.construction.flow import BYTES_PER_NODE
from spark_ppr.graph.construction.scan import mixed
from spark_ppr.graph.ids import as_integers
from spark_ppr.io.objects import by_place
from spark_ppr.io.shapes.adjacency import words_of
from spark_ppr.io.shapes.table import EdgeTable, refuse_options, refuse_two_sided
from spark_ppr.io.text.numbers import Notation

_TOP = re.compile(
    rb"(?:[ \t]*(?:%.*)?\n)*[ \t]*(\d{1,10})[ \t]+(\d{1,18})"
    rb"(?:[ \t]+([01]{1,3})(?:[ \t]+([1-9]\d?))?)?[ \t]*\n"
)


@dataclass(frozen=True)
class Metis:
    nodes: int
    edges: int
    leading: int  # How many numbers of each line describe the node itself.
    has_weights: bool
    top_bytes: int

    @staticmethod
    def of(head: bytes, name: str) -> "Metis":
        if not (top := _TOP.match(head)):
            raise InputError(f"{name} does not begin with 'NODES EDGES', as a METIS graph does.")
        has_size, has_node_weights, has_weights = map(int, (top[3] or b"").decode().zfill(3))
        leading = has_size + has_node_weights * int(top[4] or 1)
        return Metis(int(top[1]), int(top[2]), leading, bool(has_weights), top.end())

    def checks(self, head: bytes, is_whole: bool) -> tuple[bool, bool]:
        """Whether the lines in `head` name each other back, and whether they add up so far."""
        table, lines = self.arcs(head[self.top_bytes :], 1, "")
        arcs = set(zip(*table.filter(pc.field("c1") <= lines).columns[:2], strict=True))
        adds_up = not is_whole or (len(table) == 2 * self.edges and lines >= self.nodes)
        return all((end, start) in arcs for start, end in arcs), adds_up and bool(arcs)

    def arcs(self, block: bytes, first: int, name: str) -> tuple[pa.Table, int]:
        """Of whole lines, of which the first is that of node `first`; and how many those are."""
        lines = pc.split_pattern(pa.array([block], pa.large_string()), "\n").flatten()[:-1]
        lines = lines.filter(pc.invert(pc.starts_with(lines, "%")))
        lists = pc.list_slice(words_of(lines, " "), self.leading)
        starts, words = pc.list_parent_indices(lists).to_numpy() + first, lists.flatten()
        step = 1 + self.has_weights
        ends = as_integers(words[::step]).fill_null(0).to_numpy()
        is_wrong = (ends < 1) | (np.maximum(ends, starts[::step]) > self.nodes)
        odd = np.flatnonzero(lists.value_lengths().to_numpy() % step)
        if wrong := [*odd[:1], *(starts[::step][is_wrong][:1] - first)]:
            raise InputError(
                f"{name} declares {self.nodes:,} nodes, and the line of node {wrong[0] + first:,} "
                f"does not fit: {shown(lines[wrong[0]].as_py())}. Mend it."
            )
        weights = [Notation().parse(words[1::2])] if self.has_weights else []
        return by_place([starts[::step], ends, *weights]), len(lines)


def of_metis(blocks: Iterable[bytes], layout: Metis, options: GraphOptions, name: str) -> EdgeTable:
    refuse_two_sided(options, "A METIS graph")
    refuse_options(options, "a METIS graph", "src", "dst", "weight", "type_column", "type_weights")
    limits.require_memory(layout.nodes * BYTES_PER_NODE, name)

    def batches() -> Iterator[pa.RecordBatch]:
        first, arcs, skipped, balance = 1, 0, layout.top_bytes, 0
        for block in blocks:
            table, lines = layout.arcs(block[skipped:], first, name)
            first, arcs, skipped = first + lines, arcs + len(table), max(skipped - len(block), 0)
            starts, ends = (each.to_numpy().astype(np.uint64) for each in table.columns[:2])
            balance += int(
                (
                    mixed(starts << np.uint64(32) | ends) - mixed(ends << np.uint64(32) | starts)
                ).sum()
            )
            yield from (table.select([0, 1]) if options.no_weight else table).to_batches()
        if arcs != 2 * layout.edges:
            raise InputError(
                f"{name} declares {layout.edges:,} edges, each to be listed at both ends, and has "
                f"{arcs:,} entries. If it is not cut short, mend its first line."
            )
        if balance % 2**64:
            raise InputError(
                f"{name} has a node that lists a neighbour and is not listed back. METIS graphs "
                "are undirected. Mend it, or write a row for each edge of a directed graph."
            )

    # Each edge is there both ways already.
    options = replace(options, undirected=False, bipartite=False)
    nodes = pa.array(np.arange(1, layout.nodes + 1))
    return EdgeTable(batches(), "METIS", options, [nodes], guesses={"input_format": "metis"})
