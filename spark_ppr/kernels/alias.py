"""Walker's alias tables: a weighted draw in constant time, from one uniform number."""

import numpy as np

from spark_ppr.kernels.arrays import ALIAS, Array, Csr, Nodes, frozen
from spark_ppr.kernels.compiler import inlined, kernel


def alias_tables(csr: Csr) -> Array:
    """One record per entry; the records of a row draw its nodes in proportion to its values."""
    tables = np.empty(len(csr.nodes), ALIAS)
    longest = int(np.diff(csr.offsets).max(initial=0))
    _fill(csr.frozen(), tables, np.empty(longest + 1, np.uint32))
    return frozen(tables)


@kernel
def _fill(csr: Csr, tables: Array, pending: Nodes) -> None:
    offsets, nodes, weights = csr
    for row in range(len(offsets) - 1):
        first, size = offsets[row], offsets[row + 1] - offsets[row]
        total = 0.0
        for slot in range(size):
            total += weights[first + slot]
        # Light slots stack up from the front of `pending`, heavy ones down from its back.
        light, heavy = 0, size
        for slot in range(size):
            record = tables[first + slot]
            accept = weights[first + slot] / total * size
            record["accept"] = accept
            record["own"] = record["other"] = nodes[first + slot]
            pending[light] = pending[heavy - 1] = slot
            light += accept < 1
            heavy -= accept >= 1
        while light > 0 and heavy < size:
            taker, giver = tables[first + pending[light - 1]], tables[first + pending[heavy]]
            taker["other"] = giver["own"]
            giver["accept"] -= 1 - taker["accept"]
            if giver["accept"] < 1:
                pending[light - 1] = pending[heavy]
                heavy += 1
            else:
                light -= 1


@inlined
def pick(tables: Array, slot: int, fraction: float) -> int:
    """The node drawn at `slot` by a uniform `fraction`."""
    record = tables[slot]
    own: int = record["own"]
    other: int = record["other"]
    return own if fraction < record["accept"] else other
