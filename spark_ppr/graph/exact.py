"""The solver that results are checked against. It uses SciPy, and none of the kernels."""

import numpy as np
from scipy import sparse

from spark_ppr.graph.model import CsrGraph
from spark_ppr.kernels.arrays import Array, Floats, Nodes


class ExactSolver:
    def __init__(self, graph: CsrGraph, reset_probability: float) -> None:
        offsets, neighbors, probabilities = graph.out
        counts = np.diff(offsets)
        if len(probabilities) == 0:
            probabilities = np.repeat(1 / np.maximum(counts, 1), counts)
        shape = graph.nodes, graph.nodes
        self.steps = sparse.csr_array((probabilities, neighbors, offsets), shape).T
        self.is_dead_end, self.alpha = counts == 0, reset_probability

    def scores(self, seeds: Nodes, weights: Floats, tolerance: float) -> Floats:
        """π(σ,·) to within `tolerance`, by following the walk exactly as it is defined."""
        start = np.zeros(len(self.is_dead_end))
        start[seeds] = weights
        walking, ended, left = start, np.zeros_like(start), 1.0
        while left > tolerance:
            ended += self.alpha * walking
            restarting = walking[self.is_dead_end].sum()
            walking = (1 - self.alpha) * (self.steps @ walking + restarting * start)
            left *= 1 - self.alpha
        return ended


def errors_of(exact: Floats, targets: Array, scores: Floats, top_k: int | None = None) -> Floats:
    """What the bound must cover at each node, given one source's rows."""
    # A full list promises only that what it lacks is not much above its last score.
    errors: Floats = np.maximum(exact - (scores.min() if len(scores) == top_k else 0), 0)
    errors[targets] = np.abs(exact[targets] - scores)
    return errors
