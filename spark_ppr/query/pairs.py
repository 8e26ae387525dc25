"""From the pairs that a user names, to score or to leave out, to sorted rows of node numbers."""

from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.errors import InputError, doubt, listed, log, note
from spark_ppr.graph.model import CsrGraph
from spark_ppr.graph.sides import Side
from spark_ppr.io.lists import containers, roles
from spark_ppr.io.lists.table import Witness
from spark_ppr.kernels.arrays import Array, Csr, Offsets
from spark_ppr.query.selection import Selector
from spark_ppr.request.sources import Sources

_HALF = np.uint64(32)


def pair_keys(wanted: Any, sources: Selector, targets: Selector) -> Array:
    """Sorted, distinct keys: the source in the high half, and the target in the low."""
    sides, parts, unknown = [sources.side, targets.side], [], []
    witness = Witness(sides[: 1 + (sources.side is not targets.side)], sources.skips)
    for part in containers.parts_of(wanted, roles.PAIRS, sources.reader, witness):
        ends = part["source"], part["target"]
        places = [side.positions(ids) for side, ids in zip(sides, ends, strict=True)]
        unknown += [ids.filter(pa.array(at < 0)) for ids, at in zip(ends, places, strict=True)]
        parts.append(_keys_of_known(*places))
    keys = _sorted_distinct(parts)
    if strangers := [each for each in unknown if len(each)]:
        alike = [each for each in strangers if each.type == strangers[0].type]
        sources.report_unknown(pa.concat_arrays(alike), "node", is_all=not len(keys))
    if not len(keys):
        raise InputError("No pair is given. Name at least one.")
    return keys


def paired(graph: CsrGraph, keys: Array) -> tuple[Sources, Csr, Array]:
    """The sources of `pair_keys`, a row of targets for each, and flags for all those targets.

    `keys` is used up.
    """
    targets, is_target = keys.astype(np.uint32), np.zeros(graph.nodes, np.bool_)
    is_target[targets] = True
    keys >>= _HALF
    offsets = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1], [True]]))
    sources = Sources.of_nodes(Side(graph.ids), keys[offsets[:-1]])
    return sources, Csr(offsets, targets, np.empty(0)).frozen(), is_target


def excluded_pairs(given: Any, asked: Sources, sources: Selector, targets: Selector) -> Csr | None:
    """For each source that is `asked`, a sorted row of the targets that it must not get.

    A pair with an unknown id would get no row anyway, so it earns a note and no error.
    """
    if given is None:
        return None
    names, reader, kind = Side(asked.names, is_sorted=False), sources.reader, roles.EXCLUDED
    if sources.side.first != targets.side.first:
        kind = roles.of_interactions(kind, [reader.guesses.get(end) for end in ("src", "dst")])
    parts, rows, strangers, example = [], 0, 0, ""
    witness = Witness([names, sources.side, targets.side])
    for part in containers.parts_of(given, kind, reader, witness):
        starts, ends = names.positions(part["source"]), targets.side.positions(part["target"])
        parts.append(_keys_of_known(starts, ends))
        is_strange, others = ends < 0, np.flatnonzero(starts < 0)
        is_strange[others] |= sources.side.positions(part["source"].take(others)) < 0
        if is_strange.any() and not example:
            example = listed(part[role][int(is_strange.argmax())].as_py() for role in kind.ids)
        rows, strangers = rows + len(ends), strangers + int(is_strange.sum())
    if strangers:
        (doubt if 2 * strangers > rows else note)(
            f"An id is not in the graph in {strangers:,} of the {rows:,} excluded pairs, such as "
            f"({example}). Those exclude nothing: check the order and the type of the columns."
        )
    keys = _sorted_distinct(parts)
    log.info("Of the excluded pairs, %s concern these sources.", f"{len(keys):,}")
    offsets = keys.searchsorted(np.arange(len(asked) + 1, dtype=np.uint64) << _HALF)
    return Csr(offsets, keys.astype(np.uint32), np.empty(0)).frozen() if len(keys) else None


def _keys_of_known(starts: Offsets, ends: Offsets) -> Array:
    keys: Array = (starts << 32 | ends)[(starts >= 0) & (ends >= 0)].view(np.uint64)
    return keys


def _sorted_distinct(parts: list[Array]) -> Array:
    """`parts` is emptied on the way."""
    keys = np.concatenate([np.empty(0, np.uint64), *parts])
    parts.clear()
    keys.sort()
    is_first = np.ones(len(keys), np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=is_first[1:])
    distinct: Array = keys[is_first]
    return distinct
