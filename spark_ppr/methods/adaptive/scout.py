"""Phase I, the stage `scout`: which targets of a source matter, and about how much."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_ppr.graph.model import Shared
from spark_ppr.graph.passes import by_block
from spark_ppr.kernels import elementary
from spark_ppr.kernels.arrays import Adjacency, Array, Csr, Floats, Nodes, Rows
from spark_ppr.kernels.pushes import rbs
from spark_ppr.kernels.pushes.state import restart
from spark_ppr.kernels.walks.tally import Pool
from spark_ppr.methods.adaptive.calibration import HOPED_VARIANCE, Calibration, Paper, Tight
from spark_ppr.methods.adaptive.pool import WALKS_PER_EDGE, pool_for
from spark_ppr.methods.forward_search import NO_HEAD_START, ForwardSearch
from spark_ppr.methods.request import Request

# The search starts from 1/d. Below this degree it would take ever more levels, and then overflow.
_FAINT_DEGREE = 1e-12
# With `top_k`, a source gets at least this share of the walks.
_LEAST_SHARE = 1 / 12
_WALKS_FOR_TOP_K = 2  # Times as many at least, since they also rule out more candidates.
# Up to this many times 1/ε targets, each is looked at, and walks need not rule any out.
_FEW_TARGETS = 0.02
_FEW_TARGETS_SHARE = 1 / 32
_LEAST_WALKS_FOR_PAIRS = 16_384


class Scouted(NamedTuple):
    """The scout leaves its search with the residues that the trials start from."""

    done: Rows  # Scores that are within their bound already.
    candidates: Nodes
    settled: Floats
    lowers: Floats  # Limits of what is not settled.
    uppers: Floats  # For given pairs just a guess, since they only choose the first push's level.
    bounds: Floats
    walks: float  # For each trial.
    mass: float
    work: int  # Of the head start, or of the search.
    is_a_trial: bool = False  # Whether the scout's walks serve as the first trial.

    def levels(self, r_max: Floats, among: Array | slice = slice(None)) -> Array:
        """For candidates, the first L with 2^-L ≤ `r_max`, or at which no walk is needed."""
        r_max = np.maximum(r_max, self.bounds[among] / max(self.mass, 1e-300))
        # Bounds have a floor, so levels stay below 64.
        levels: Array = np.maximum(1 - np.frexp(r_max)[1], 0).astype(np.int64)
        return levels

    def first_levels(self, calibration: Calibration, growth: float = 1) -> Array:
        return self.levels(calibration.r_max(self.uppers, self.bounds, self.walks * growth))


class Scout:
    """Scouts one source at a time: by walks, or for error="degree" by a randomized search."""

    def __init__(self, request: Request, calibration: Calibration) -> None:
        self.request, self.calibration, graph = request, calibration, request.graph
        self.shares_walks = isinstance(calibration, Tight) and not request.by_degree
        self.least_walks = calibration.scout_walks if self.shares_walks else 1
        if self.shares_walks and request.scores.top_k:
            self.least_walks *= _WALKS_FOR_TOP_K
        self._sorted_into = self._few = None
        if request.by_degree:
            self._sorted_into = graph.remembered("sorted", lambda: Shared(_sorted(graph.into)))
        elif self.shares_walks and request.pairs:
            self.least_walks = min(calibration.scout_walks, _LEAST_WALKS_FOR_PAIRS)
        elif self.shares_walks and request.targets is not None:
            targets = np.flatnonzero(request.targets).astype(np.uint32)
            if len(targets) * request.epsilon <= _FEW_TARGETS:
                self._few = targets
                self.least_walks = math.ceil(self.least_walks * _FEW_TARGETS_SHARE)

    def __call__(
        self, search: ForwardSearch, source: int, walks: float, is_sample: bool = False
    ) -> Scouted:
        """A sample has walks of its own, since what it decides must not depend on the run's."""
        key = self.request.stream(source, "sample" if is_sample else "scout")
        if self._sorted_into:
            return _by_search(search, self._sorted_into.value, source, walks, key)
        if isinstance(self.calibration, Paper):
            return _by_counts(search, self.calibration, source, walks, key)
        assert isinstance(self.calibration, Tight)
        pool = None if is_sample else pool_for(self.request)
        if pairs := self.request.pairs:
            return _of_pairs(
                search, self.calibration, source, walks, key, pool, pairs.row(source)[0]
            )
        return _by_limits(search, self.calibration, source, walks, key, pool, self._few)


def _head_start(search: ForwardSearch, source: int, walks: float) -> tuple[float, float]:
    """Push until the pool has enough walks for each node. A high k-th score needs fewer.

    Returns the walks, and a score, times its factor, that k wanted targets have for certain.
    """
    request = search.request
    reach = WALKS_PER_EDGE * float(request.source_survival[source])
    if not request.scores.top_k:
        search.begin(source, reach / walks)
        return walks, 0.0
    search.begin(source, reach / (walks * _LEAST_SHARE))
    rows = Rows.of(source, *search.settled())
    ranked = rows.scores * request.factors_at(rows.targets)
    floor, epsilon = _kth_best(ranked[request.wanted(rows)], request.top_k), request.epsilon
    walks *= max(math.sqrt(epsilon / (floor / request.largest_factor + epsilon)), _LEAST_SHARE)
    search.go_on(reach / walks)
    return walks, floor


def _kth_best(scores: Floats, k: int) -> float:
    return float(np.partition(scores, -k)[-k]) if len(scores) >= k else 0.0


def _by_limits(
    search: ForwardSearch,
    tight: Tight,
    source: int,
    walks: float,
    key: np.uint64,
    pool: Pool | None,
    few: Nodes | None,
) -> Scouted:
    request, epsilon = search.request, search.request.epsilon
    walks, floor = _head_start(search, source, walks)
    search.walk(
        walks, key, tight.least_count(walks * (floor / request.largest_factor + epsilon)), pool
    )
    nodes = search.seen() if few is None else few
    counts, settled = search.tally.counts[nodes], search.settled_at(nodes)
    uppers = np.minimum(tight.upper_means(counts) / walks, search.mass)
    factors = request.factors_at(nodes)
    is_above = (settled + uppers - epsilon) * factors > floor
    matters = np.flatnonzero(is_above | (settled * factors >= (floor or math.inf)))
    matters = matters[request.wanted(Rows.of(source, nodes[matters], settled[matters]))]
    nodes, counts = nodes[matters], counts[matters]
    settled, uppers = settled[matters], uppers[matters]

    lowers = np.minimum(tight.lower_means(counts) / walks, uppers)
    is_done = uppers - lowers <= 2 * epsilon
    is_open = ~is_done
    factors = request.factors_at(nodes)
    if floor := _kth_best(certain := (settled + lowers) * factors, request.top_k):
        is_open &= ((settled + uppers - epsilon) * factors > floor) | (certain >= floor)
    least, most = np.maximum(uppers - epsilon, lowers), np.minimum(lowers + epsilon, uppers)
    scores = settled + np.minimum(np.maximum(counts / walks, least), most)
    done, nodes = Rows.of(source, nodes[is_done], scores[is_done]), nodes[is_open]
    limits = settled[is_open], lowers[is_open], uppers[is_open], request.bounds(nodes)
    return Scouted(done, nodes, *limits, walks, search.mass, search.state.work, is_a_trial=True)


def _of_pairs(
    search: ForwardSearch,
    tight: Tight,
    source: int,
    walks: float,
    key: np.uint64,
    pool: Pool | None,
    targets: Nodes,
) -> Scouted:
    """With the targets known, the walks need not find any, and may be far too few to.

    Most then end at no target, so their limits say little. A target's share of all in-edges is a
    better guess at its score, and the join deepens the pushes for which that is too low.
    """
    found, graph = (
        _by_limits(search, tight, source, walks, key, pool, targets),
        search.request.graph,
    )
    nodes, offsets = found.candidates, graph.into.offsets
    shares = (offsets[1:][nodes] - offsets[nodes]) / max(len(graph.into.nodes), 1)
    guesses = (
        found.mass * shares + search.tally.counts[nodes] / walks + found.bounds / HOPED_VARIANCE
    )
    return found._replace(uppers=np.minimum(guesses, found.uppers))


def _by_counts(
    search: ForwardSearch, paper: Paper, source: int, walks: float, key: np.uint64
) -> Scouted:
    """Algorithm 2's first phase."""
    request = search.request
    search.begin(source, NO_HEAD_START)
    search.walk(paper.scout_walks, key, paper.least_count)
    nodes = search.seen()
    counts, settled = search.tally.counts[nodes], search.settled_at(nodes)
    uppers = np.minimum(paper.upper_limits(counts), search.mass)
    rows = Rows.of(source, nodes, settled + np.minimum(counts / paper.scout_walks, uppers))
    # A settled part would leave so little room below ε that the upper limit could fail too often.
    matters = ((uppers > request.epsilon) | (settled > 0)) & request.wanted(rows)
    is_open = matters & (uppers > request.epsilon)
    done, nodes = rows.part(matters & ~is_open), nodes[is_open]
    limits = np.zeros(len(nodes)), uppers[is_open], request.bounds(nodes)
    return Scouted(done, nodes, settled[is_open], *limits, walks, search.mass, search.state.work)


def _sorted(into: Adjacency) -> Csr:
    blocks = by_block(partial(rbs.by_falling_probability, into), into.offsets)
    _, nodes, probabilities = zip(*blocks, strict=True)
    return Csr(into.offsets, np.concatenate(nodes), np.concatenate(probabilities)).frozen()


def _by_search(
    search: ForwardSearch, into: Csr, source: int, walks: float, key: np.uint64
) -> Scouted:
    """Algorithm 3's first phase, for error="degree": a randomized search, read by symmetry."""
    request, state = search.request, search.state
    graph, (seeds, weights) = request.graph, request.sources.seeds_of(source)
    weights, degrees = weights / request.source_survival[source], graph.degrees[seeds]
    linked = graph.out.totals[seeds] > 0
    if (degrees[linked] < _FAINT_DEGREE).any():
        search.push_by_degree(source, request.epsilon)
        done, (_, nodes, none) = Rows.of(source, *search.settled()), Rows.empty()
        return Scouted(done, nodes, none, none, none, none, walks, 1.0, state.work)

    restart(state, seeds[linked], weights[linked] / degrees[linked])
    confidence = request.confidence(2 * len(request.sources))
    if request.solver.calibration == "paper":
        confidence = max(confidence, 2 * elementary.log(graph.nodes))
    rbs.search(into, request.alpha, request.epsilon / 4, confidence, key, state)
    (nodes, per_degree), work = state.reserves(), state.work
    rows = Rows.of(source, nodes, per_degree * graph.degrees[nodes])
    _, nodes, scores = rows.part((2 * rows.scores > request.bounds(nodes)) & request.wanted(rows))
    # The other seeds get what stops there at once: exact without edges, and else within the bound.
    others = ~np.isin(seeds, nodes)
    done = Rows.of(source, seeds[others], request.alpha * weights[others])
    search.begin(source, NO_HEAD_START)
    limits = np.zeros(len(nodes)), 2 * scores, request.bounds(nodes)
    return Scouted(done, nodes, search.settled_at(nodes), *limits, walks, search.mass, work)
