"""A question to the graph, in node numbers: everything that a method's tasks need to know."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from spark_ppr.config.options import ScoreOptions, SolverOptions, least_epsilon, rounding_error
from spark_ppr.graph.model import CsrGraph, Survival
from spark_ppr.graph.sides import Side
from spark_ppr.kernels import elementary
from spark_ppr.kernels.arrays import Array, Csr, Floats, Nodes, Rows, frozen
from spark_ppr.kernels.results.exclusions import excluded, places_among
from spark_ppr.kernels.results.ranking import best_by_factors, best_rows
from spark_ppr.kernels.slices import checkpoint
from spark_ppr.kernels.summation import plain_terms
from spark_ppr.kernels.walks.streams import stream
from spark_ppr.methods.sampling import Extents, Sample
from spark_ppr.methods.sources import EveryNode, SeedSets, Sources

T = TypeVar("T")

# Shares of the strictest bound: for each of two uses of Z, for each of at most five kinds of plain
# sum, and the most that is left for a method to aim at. See "Rounding" in docs/algorithm.md.
_SURVIVAL_SHARE = 0.002
_PLAIN_SUM_SHARE = 0.001
_AIM = 0.99
_EVERY_ROW = 2**31 - 1
_NO_FACTORS = frozen(np.empty(0))
SCORE_UNIT, _LEAST_ROUNDED_EPSILON = 2.0**-31, 1e-6


class Request:
    def __init__(
        self,
        graph: CsrGraph,
        sources: Sources,
        solver: SolverOptions,
        scores: ScoreOptions,
        targets: Array | None = None,
        dense: bool = False,
        items: Side | None = None,
        pairs: Csr | None = None,
    ) -> None:
        """`targets` flags the nodes that may be targets. `dense` keeps negligible scores too."""
        self.graph, self.sources, self.solver, self.scores = graph, sources, solver, scores
        self.targets, self.dense = targets, dense
        self.items = items  # If the targets are to be named as such.
        self.pairs = pairs  # Each source's targets, sorted, if only these pairs are wanted.
        self.pair_count = len(pairs.nodes) if pairs else 0
        self._kept: dict[Hashable, Any] = {}
        self.alpha = solver.reset_probability
        self.delta = solver.failure_probability or min(0.001, 1 / graph.nodes)
        self.by_degree = scores.error == "degree"
        self.top_k = scores.top_k or _EVERY_ROW
        penalty = scores.degree_penalty
        self._factors = graph.penalty_factors(penalty) if penalty else None
        self.largest_factor = float(self.factors.max()) if penalty else 1.0
        self.tuning: dict[str, Any] | None = None  # What `tune` found, for the manifest.

        self.floor = least_epsilon(self.alpha)
        least_degree = graph.least_degree if self.by_degree else 1.0
        self._strictest = min(max(solver.epsilon * least_degree, self.floor), 1.0)
        spare = 1 - 2 * _SURVIVAL_SHARE - 5 * _PLAIN_SUM_SHARE
        self._aim = min(_AIM, spare - rounding_error(self.alpha) / self._strictest)
        self.epsilon = solver.epsilon * self._aim
        # For methods that treat all targets alike. Nodes without edges are exact.
        self.strictest_bound = self._strictest * self._aim
        # `backward` rounds its scores up to multiples of this, so that each travels in four bytes.
        self.score_unit = SCORE_UNIT if solver.epsilon >= _LEAST_ROUNDED_EPSILON else 0.0
        self.plain_terms = plain_terms(_PLAIN_SUM_SHARE * self._strictest, self.alpha)

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "moving"} | {"_kept": {}}

    @property
    def survival(self) -> Floats:
        """Z of each node."""
        return self._survival.values

    @cached_property
    def _survival(self) -> Survival:
        return self.graph.survival(self.alpha, self._strictest * _SURVIVAL_SHARE)

    @property
    def source_survival(self) -> Floats:
        """Z of each source."""
        return self.survival if isinstance(self.sources, EveryNode) else self._set_survival

    @cached_property
    def _set_survival(self) -> Floats:
        return self.sources.means(self.survival)

    @cached_property
    def moving(self) -> Array:
        """The sources whose walks can leave their seeds. The others cost next to nothing."""
        return np.flatnonzero(self.sources.means(self.graph.out.totals)).astype(np.uint32)

    def confidence(self, events: float) -> float:
        """ln(events / δ), where the quotient itself could overflow."""
        return float(elementary.log(float(events)) - elementary.log(self.delta))

    def bounds(self, targets: Nodes) -> Floats:
        """The error that a method may make at each of `targets`."""
        if self.by_degree:
            return np.maximum(self.epsilon * self.graph.degrees[targets], self._aim * self.floor)
        return np.full(len(targets), self.epsilon)

    def planned(self, what: Hashable, compute: "Callable[[Request], T]") -> T:
        """`compute(self)`, for choices that change the cost and not the guarantee.

        For a lone source, a sample would cost as much as the answer. So it goes by a typical seed
        set of the graph, and the next such query finds the outcome ready.
        """
        if not self.is_lone:
            return self.kept(what, lambda: compute(self))
        key = what, self.solver, self.scores
        return self.graph.remembered(key, lambda: compute(self._typical()))

    def kept(self, what: Hashable, compute: Callable[[], T]) -> T:
        """What `compute` gives, once for this request."""
        if what not in self._kept:
            self._kept[what] = compute()
        value: T = self._kept[what]
        return value

    @property
    def is_lone(self) -> bool:
        return len(self.sources) == 1 and self.targets is None and not self.dense

    def _typical(self) -> "Request":
        return Request(self.graph, SeedSets.typical(self.graph), self.solver, self.scores)

    def stream(self, source: int, *labels: int | str) -> np.uint64:
        return stream(self.solver.seed, self.sources.label(source), *labels)

    def sample(self, size: int) -> Sample:
        """Some moving sources that stand for the cost of all. They are the same in every run."""
        found = self.kept(Extents, lambda: Extents.of(self.graph, self.sources, self.moving))
        return found.sample(size)

    def wanted(self, rows: Rows) -> Array:
        """Which rows pass `targets`, `pairs` and the exclusions."""
        keep = np.ones(len(rows.targets), np.bool_)
        if self.targets is not None:
            keep &= self.targets[rows.targets]
        if self.pairs:
            some = rows.sources[keep], rows.targets[keep]
            keep[keep] = places_among(self.pairs, *some) >= 0
        own, adjacent = self.scores.exclude_source, self.scores.exclude_neighbors
        if own or adjacent:
            keep &= ~self._near_seeds(rows, own, adjacent)
        return keep

    def _near_seeds(self, rows: Rows, own: bool, adjacent: bool) -> Array:
        (seeds, sets), graph = self.sources.seeds_for(rows.sources), self.graph
        found, searches = excluded(sets, rows.targets, seeds, graph.out, graph.into, own, adjacent)
        checkpoint(searches)
        return found

    def worth_keeping(self, rows: Rows) -> Rows:
        """Of scores that are within half their bound, those that 0 could not stand for."""
        if self.dense:
            return rows
        keep = rows.scores > self.bounds(rows.targets) / 2
        if self.by_degree:  # A hub's bound can exceed 1, and a cluster needs a node to start from.
            keep |= self._near_seeds(rows, True, False)
        return rows.part(keep)

    def eligible(self, rows: Rows) -> Rows:
        keep = self.wanted(rows) & (rows.scores > 0)
        np.minimum(rows.scores, 1.0, out=rows.scores)
        return rows if keep.all() else rows.part(keep)

    def cut(self, rows: Rows) -> Rows:
        """The eligible rows in order of source and rank, at most `top_k` per source."""
        return self.best(self.eligible(rows))

    def best(self, rows: Rows) -> Rows:
        if self._factors is None:
            return best_rows(rows, self.top_k)
        return best_by_factors(rows, self.top_k, self.factors)

    @property
    def factors(self) -> Floats:
        """What each target's score is multiplied by to rank it. Empty without a penalty."""
        return self._factors.value if self._factors else _NO_FACTORS

    def factors_at(self, targets: Nodes) -> Floats | float:
        return self.factors[targets] if self._factors else 1.0
