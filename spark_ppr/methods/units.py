"""The independent units of a method's work, sources or targets, and how to share them out."""

from itertools import pairwise

import numpy as np

from spark_ppr.kernels.arrays import Floats


class Units:
    def __init__(self, costs: Floats) -> None:
        """`costs` holds each unit's, up to a factor."""
        self.costs, self.total, self.all = costs, costs.sum(), range(len(costs))

    def split(self, units: range, count: int) -> list[range]:
        """At most `count` runs of similar cost. A hub that outweighs a run gets one to itself."""
        costs = self.costs[units.start : units.stop]
        middles = np.cumsum(costs) - costs / 2
        ends = np.searchsorted(middles, costs.sum() * np.arange(1, count) / count)
        edges = np.unique([0, *ends, len(units)]).tolist()
        return [units[start:end] for start, end in pairwise(edges)] or [units]

    def share_of(self, units: range) -> float:
        is_all = units == self.all or not self.total
        return 1.0 if is_all else float(self.costs[units.start : units.stop].sum() / self.total)

    def peak_of(self, units: range) -> float:
        return float(self.costs[units.start : units.stop].max(initial=0))
