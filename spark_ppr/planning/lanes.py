"""Which targets `backward` pushes together, in the lanes of a vector register.

A group is LANES targets of about equal cost with close ids. A group pays if its pushes cover the
same edges: for neighbours in a web crawl, and for hubs, whose pushes cover most of any graph. The
choice goes by the request alone, since it moves the scores within their bound.
"""

import numpy as np

from spark_ppr.kernels.arrays import Floats, Nodes, Offsets
from spark_ppr.kernels.compiler import LANES
from spark_ppr.kernels.pushes.lanes import USEFUL, Lanes, push_together, restart_together
from spark_ppr.kernels.pushes.state import WORK
from spark_ppr.kernels.slices import SLICE, checkpoint
from spark_ppr.request.model import Request

BYTES_PER_NODE = 8 * LANES + 5
# An edge in lanes costs this many single ones.
_PRICE = 2.5
_MOST_NODES = 1 << 21
_LEAST_OPERATIONS = 2e8  # Of the whole job.
_SAMPLE_SHARE = 1 / 100
_SAMPLE_GROUPS = 6


def in_groups(
    request: Request, targets: Nodes, costs: Floats, operations: float
) -> tuple[Offsets, Floats]:
    """Places in `targets`, a row for each group, and the share of its cost that remains."""
    if request.graph.nodes > _MOST_NODES or operations < _LEAST_OPERATIONS:
        return np.empty((0, LANES), np.int64), np.empty(0)
    classes = np.frexp(costs)[1].astype(np.int16)
    order = np.argsort(classes, kind="stable")
    groups = order[len(order) % LANES :].reshape(-1, LANES)
    lanes, budget = Lanes.over(request.graph.nodes), min(operations * _SAMPLE_SHARE, SLICE)
    firsts = np.unique(classes[groups[:, 0]], return_index=True)[1].tolist()
    remaining = np.ones(len(groups))
    # Costlier targets overlap more, so the last class that is sampled stands for all above it.
    for first, end in zip(firsts, [*firsts[1:], len(groups)], strict=False):
        sample = groups[np.unique(np.linspace(first, end - 1, _SAMPLE_GROUPS).astype(int))]
        work, useful = _probe(request, targets[sample], lanes, budget / 4)
        remaining[first:] = _PRICE * work / useful
        if (budget := budget - work) < work:
            break
    chosen = np.flatnonzero(remaining < 1)
    chosen = chosen[groups[chosen, 0].argsort()]
    return groups[chosen], remaining[chosen]


def _probe(request: Request, groups: Nodes, lanes: Lanes, budget: float) -> tuple[int, int]:
    """The work on some groups, and about what it would be for their targets one by one."""
    work = useful = 0
    for group in groups:
        restart_together(group, lanes)
        until = int(min(budget, request.budget.plain_terms)) + 1
        push_together(request.graph.into, request.alpha, request.budget.epsilon, lanes, until)
        checkpoint(int(lanes.sizes[WORK]))
        work, useful = work + int(lanes.sizes[WORK]), useful + int(lanes.sizes[USEFUL])
        if work > budget:
            break
    return work, useful
