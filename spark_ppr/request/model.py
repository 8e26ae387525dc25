"""A question to the graph, in node numbers: everything that a method's tasks need to know."""

from functools import cached_property
from typing import Any

import numpy as np

from spark_ppr.config.options import ScoreOptions, SolverOptions
from spark_ppr.graph.cache import Scratch
from spark_ppr.graph.model import CsrGraph, Shared
from spark_ppr.kernels.arrays import Array, Csr, Floats, Nodes, Rows
from spark_ppr.kernels.pushes.state import PushState
from spark_ppr.kernels.walks.streams import stream
from spark_ppr.request.budget import ErrorBudget
from spark_ppr.request.filtering import RowFilter
from spark_ppr.request.sources import EveryNode, Sources


class Request:
    def __init__(
        self,
        graph: CsrGraph,
        sources: Sources,
        solver: SolverOptions,
        scores: ScoreOptions,
        targets: Array | None = None,
        pairs: Csr | None = None,
        dense: bool = False,
        findings: dict[str, Any] | None = None,
        excluded_pairs: Csr | None = None,
    ) -> None:
        """`dense` keeps negligible scores too. `findings` say how options were tuned."""
        self.graph, self.sources, self.solver, self.scores = graph, sources, solver, scores
        self.alpha, self.dense, self.findings = solver.reset_probability, dense, findings or {}
        self.budget = ErrorBudget(graph, solver, scores.error == "degree")
        self.filter = RowFilter(graph, sources, scores, targets, pairs, excluded_pairs)
        self.is_lone = len(sources) == 1 and targets is None and not dense

    @property
    def survival(self) -> Floats:
        """Z of each node."""
        return self._survival.value if self._survival else self.graph.sections["survival"]

    @cached_property
    def _survival(self) -> Shared[Floats] | None:
        return self.graph.solved_survival(self.alpha, self.budget.survival_tolerance)

    @property
    def source_survival(self) -> Floats:
        """Z of each source."""
        return self.survival if isinstance(self.sources, EveryNode) else self._set_survival

    @cached_property
    def _set_survival(self) -> Floats:
        return self.sources.means(self.survival)

    def moving_sources(self) -> Nodes:
        """The sources whose walks can leave their seeds. The others cost next to nothing."""
        return np.flatnonzero(self.sources.means(self.graph.out.totals)).astype(np.uint32)

    def stream(self, source: int, *labels: int | str) -> np.uint64:
        return stream(self.solver.seed, self.sources.label(source), *labels)

    def push_state(self, scratch: Scratch) -> PushState:
        return scratch(PushState.over, self.graph.nodes, self.budget.plain_terms)

    def worth_keeping(self, rows: Rows) -> Rows:
        """Drop scores below half the bound. If their error is below the other half, 0 will do."""
        if self.dense:
            return rows
        keep = rows.scores > self.budget.bounds(rows.targets) / 2
        if self.budget.by_degree:  # A hub's bound can exceed 1, and a cluster needs its seed.
            keep |= self.filter.near_seeds(rows, True, False)
        return rows.part(keep)
