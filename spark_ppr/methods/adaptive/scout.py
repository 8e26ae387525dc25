"""Phase I: which targets of a source matter, and about how much."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Keyed
from spark_ppr.graph.model import Shared
from spark_ppr.graph.passes import by_block
from spark_ppr.kernels import rbs
from spark_ppr.kernels.arrays import Adjacency, Array, Csr, Floats, Nodes, Rows
from spark_ppr.kernels.push_state import restart
from spark_ppr.methods.adaptive.calibration import Calibration
from spark_ppr.methods.adaptive.shuffle import Candidates, Partitioning, groups
from spark_ppr.methods.base import in_chunks
from spark_ppr.methods.forward_search import ForwardSearch
from spark_ppr.methods.request import Request

# The search starts from 1/d. Below this degree it would take ever more levels, and then overflow.
_FAINT_DEGREE = 1e-12


@dataclass(frozen=True)
class Scouted:
    done: Rows  # Scores that are within their bound already.
    candidates: Nodes
    uppers: Floats  # U of each candidate.
    bounds: Floats
    mass: float  # What the head start left unsettled.
    pushed: int  # The work of the head start, or of the search.
    steps: float  # Of the walks, on average.

    def levels(self, calibration: Calibration, walks: int) -> Array:
        """For each candidate, the first L at which r_max = 2^-L is deep enough for `walks`."""
        r_max = calibration.r_max(self.uppers, self.bounds, walks)
        # However few the walks, no estimate is further off than mass · r_max.
        r_max = np.maximum(r_max, self.bounds / max(self.mass, 1e-300))
        # Bounds have a floor, so levels stay below 64.
        levels: Array = np.maximum(1 - np.frexp(r_max)[1], 0).astype(np.uint8)
        return levels


class Scout:
    """Scouts one source at a time: by walks, or for error="degree" by a randomized search."""

    def __init__(self, request: Request, calibration: Calibration) -> None:
        self.request, self.calibration, graph = request, calibration, request.graph
        self._sorted_into = None
        if request.by_degree:
            self._sorted_into = graph.remembered("sorted", lambda: Shared(_sorted(graph.into)))

    def __call__(self, search: ForwardSearch, source: int) -> Scouted:
        if self._sorted_into:
            return _by_search(search, self._sorted_into.value, source)
        return _by_walks(search, self.calibration, source)


@dataclass(frozen=True)
class ScoutPhase:
    """Sends each bucket its `Candidates`. `Rows` that are final go to the join by way of one."""

    scout: Scout
    tasks: Partitioning
    walks: int
    spent: Counter[str]

    def __call__(self, block: int, _: Iterable[Message]) -> Iterator[Keyed]:
        request, search = self.scout.request, ForwardSearch(self.scout.request)
        done, pairs = [], []
        for source in self.tasks.block(block):
            found = self.scout(search, source)
            self.spent.update(forward_edge=found.pushed, walk_step=round(found.steps))
            levels = found.levels(self.scout.calibration, self.walks)
            pairs.append((np.full(len(levels), source, np.uint32), found.candidates, levels))
            done.append(found.done)
        for rows in in_chunks(request, done):
            yield block % self.tasks.buckets, rows
        sources, targets, levels = map(np.concatenate, zip(*pairs, strict=True))
        for bucket, chosen in groups(self.tasks.buckets_of(targets)):
            yield bucket, Candidates(sources[chosen], targets[chosen], levels[chosen])


def _by_walks(search: ForwardSearch, calibration: Calibration, source: int) -> Scouted:
    request = search.request
    search.begin(source, calibration.head_start)
    distinct, unit = search.walk(calibration.scout_walks, request.stream(source, "scout"))
    nodes, counts = search.seen(distinct, calibration.least_count)
    settled = search.settled_at(nodes)
    uppers = np.minimum(calibration.upper_limits(counts), search.mass)
    rows, bounds = Rows.of(source, nodes, settled + unit * counts), request.bounds(nodes)
    matters = (settled + uppers > bounds) & request.wanted(rows)
    is_open = uppers > bounds
    chosen = matters & is_open
    done = rows.part(matters & ~is_open)
    work = search.state.work, search.mass * calibration.scout_walks / request.alpha
    return Scouted(done, nodes[chosen], uppers[chosen], bounds[chosen], search.mass, *work)


def _sorted(into: Adjacency) -> Csr:
    blocks = by_block(partial(rbs.by_falling_probability, into), into.offsets)
    _, nodes, probabilities = zip(*blocks, strict=True)
    return Csr(into.offsets, np.concatenate(nodes), np.concatenate(probabilities)).frozen()


def _by_search(search: ForwardSearch, into: Csr, source: int) -> Scouted:
    """Algorithm 3's first phase, for error="degree": a randomized search, read by symmetry."""
    request, state = search.request, search.state
    graph, (seeds, weights) = request.graph, request.sources.seeds_of(source)
    weights, degrees = weights / request.source_survival[source], graph.degrees[seeds]
    linked = graph.out.totals[seeds] > 0
    if (degrees[linked] < _FAINT_DEGREE).any():
        search.push_by_degree(source, request.epsilon)
        done, none = Rows.of(source, *search.settled()), Rows.empty()
        return Scouted(done, none.targets, none.scores, none.scores, 1.0, state.work, 0)

    restart(state, seeds[linked], weights[linked] / degrees[linked])
    confidence = request.confidence(2 * len(request.sources))
    if request.solver.calibration == "paper":
        confidence = max(confidence, 2 * math.log(graph.nodes))
    key = request.stream(source, "rbs")
    rbs.search(into, request.alpha, request.epsilon / 4, confidence, key, state)
    nodes, per_degree = state.reserves()
    rows = Rows.of(source, nodes, per_degree * graph.degrees[nodes])
    rows = rows.part((2 * rows.scores > request.bounds(nodes)) & request.wanted(rows))
    # The other seeds get what stops there at once: exact without edges, and else within the bound.
    others = ~np.isin(seeds, rows.targets)
    done = Rows.of(source, seeds[others], request.alpha * weights[others])
    bounds = request.bounds(rows.targets)
    return Scouted(done, rows.targets, 2 * rows.scores, bounds, 1.0, state.work, 0)
