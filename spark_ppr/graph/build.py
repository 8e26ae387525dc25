"""From pieces of an edge list to the graph. The result does not depend on their order."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from spark_ppr.config import limits
from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, counted, note, shown
from spark_ppr.graph.edges import Faults, Piece
from spark_ppr.graph.ids import common_type, converted, number
from spark_ppr.graph.model import CsrGraph
from spark_ppr.kernels.adjacency import Arcs, grouped, merged, normalize, owners, transposed
from spark_ppr.kernels.alias import alias_tables
from spark_ppr.kernels.arrays import ALIAS, Csr, frozen

# What building allocates at its peak, beyond the pieces.
_BYTES_PER_EDGE = {False: 12, True: 36}
BYTES_PER_NODE = 48
_NO_WEIGHTS = np.empty(0)
_SLICE = 1 << 20


def gather(pieces: Iterable[Piece], where: str) -> list[Piece]:
    """Hold the pieces, unless they have bad rows or their graph cannot fit in memory."""
    kept: list[Piece] = []
    faults, needed = Faults(), 0
    for piece in pieces:
        faults.extend(piece.faults)
        if len(piece) and not faults:
            kept.append(piece)
            needed += len(piece) * _BYTES_PER_EDGE[piece.weights is not None]
            limits.require_memory(needed, f"The graph of {where}")
    faults.check(where)
    return kept


def build(
    pieces: list[Piece], nodes: Sequence[pa.Array], options: GraphOptions, from_text: bool = False
) -> CsrGraph:
    """The graph of `pieces`, which are used up, and of further `nodes`."""
    try:
        undirected = options.undirected or _all_both_ways(pieces)
        ids, arcs = _numbered(pieces, nodes, from_text, mirror_marked=not undirected)
        if len(ids) > limits.MAX_NODES:
            raise InputError(f"The graph has {len(ids):,} nodes; the limit is 2,147,483,647.")
        limits.require_memory(len(ids) * BYTES_PER_NODE, f"A graph of {len(ids):,} nodes")
        if not options.reverse:
            arcs = [(dst, src, weights) for src, dst, weights in arcs]
        return _graph(ids, arcs, undirected, add=options.duplicate_edges == "sum")
    except MemoryError as error:
        raise InputError(
            "The graph does not fit in this process's memory. Give it more (on Spark: the "
            "driver), or drop some edges."
        ) from error


def _all_both_ways(pieces: list[Piece]) -> bool:
    return all(piece.both_ways is not None and piece.both_ways.all() for piece in pieces)


def _numbered(
    pieces: list[Piece], nodes: Sequence[pa.Array], from_text: bool, mirror_marked: bool
) -> tuple[pa.Array, list[Arcs]]:
    kinds = {piece.id_type for piece in pieces}
    extras = [column for column in nodes if len(column)]
    if from_text or any(map(pa.types.is_integer, kinds)):
        # Lists of nodes are text if they come from a file, whatever the edges' ids are.
        extras = [_integers_if_all(column, kinds) for column in extras]
    kinds |= {column.type for column in extras}
    if from_text and pa.large_string() in kinds:
        kinds = {pa.large_string()}
    kind = common_type(kinds, "The edges and the nodes")

    columns = [piece.ends for piece in pieces] + extras
    rest = [(piece.codes, piece.weights, piece.both_ways) for piece in pieces]
    pieces.clear()
    ids, numbers = number(columns, kind)
    pa.default_memory_pool().release_unused()

    arcs: list[Arcs] = []
    while rest:
        (codes, weights, both_ways), ends = rest.pop(0), numbers.pop(0)
        src, dst = np.split(ends if codes is None else ends[codes], 2)
        is_edge = slice(None) if weights is None or weights.all() else weights > 0
        weights = _NO_WEIGHTS if weights is None else weights[is_edge]
        arcs.append((src[is_edge], dst[is_edge], weights))
        if mirror_marked and both_ways is not None:
            arcs.append(_mirrored(arcs[-1], both_ways[is_edge]))
    return ids, arcs


def _integers_if_all(column: pa.Array, kinds: set[pa.DataType]) -> pa.Array:
    """Further nodes in the type of the edges' integer ids, if all of them fit it."""
    for kind in (*kinds, pa.int64()):
        if pa.types.is_integer(kind) and (fitted := converted(column, kind)).null_count == 0:
            return fitted
    return column


def _mirrored(arcs: Arcs, chosen: np.ndarray | bool = True) -> Arcs:
    """The chosen arcs turned around. A self-loop stays one arc."""
    first, second, weights = arcs
    keep = (first != second) & chosen
    return second[keep], first[keep], weights[keep] if len(weights) else weights


def _sorted_csr(arcs: list[Arcs], nodes: int, add: bool) -> Csr:
    """Out-lists from (dst, src, weight): grouping by one end and transposing sorts the rows."""
    weighted = any(len(weights) for _, _, weights in arcs)
    return merged(transposed(grouped(arcs, nodes, weighted), nodes), add)


def _graph(ids: pa.Array, arcs: list[Arcs], undirected: bool, add: bool) -> CsrGraph:
    nodes = len(ids)
    out = _sorted_csr(arcs, nodes, add)
    into = transposed(out, nodes)
    symmetric = all(np.array_equal(out[part], into[part]) for part in range(len(out)))
    if undirected and not symmetric:
        del into
        out = _with_mirror_image(out, add)
        into, symmetric = Csr(out.offsets, out.nodes, out.values.copy()), True

    if len(out.values) and not out.values.min() == out.values.max() < np.inf:
        sums = normalize(out)
        if not np.isfinite(sums).all():
            heaviest = shown(ids[int(np.argmax(sums))].as_py())
            raise InputError(f"The weights of node {heaviest} add up past 1e308. Scale them down.")
        tables, probabilities = alias_tables(out), into.values
        degrees = sums / sums.max()
        degrees *= len(out.nodes) / degrees.sum()
    else:
        out, into = out._replace(values=np.empty(0)), into._replace(values=_NO_WEIGHTS)
        degrees = sums = np.diff(out.offsets).astype(np.float64)
        tables, probabilities = np.empty(0, ALIAS), np.ones(len(out.nodes))
    for start in range(0, len(probabilities), _SLICE):
        probabilities[start : start + _SLICE] /= sums[into.nodes[start : start + _SLICE]]
    into = into._replace(values=probabilities)
    return CsrGraph(ids, out.frozen(), into.frozen(), frozen(tables), frozen(degrees), symmetric)


def _with_mirror_image(out: Csr, add: bool) -> Csr:
    arcs = [(out.nodes, owners(out), out.values)]
    arcs.append(_mirrored(arcs[0]))
    listed = len(arcs[0][0]) + len(arcs[1][0])
    out = _sorted_csr(arcs, len(out.offsets) - 1, add)
    if add and (twice := (listed - len(out.nodes)) // 2):
        note(
            f"The graph is read as undirected, but lists {counted(twice, 'pair')} of nodes both "
            "ways, so their weights add up. duplicate_edges='max' keeps the larger one instead."
        )
    return out
