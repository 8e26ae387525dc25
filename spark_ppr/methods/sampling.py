"""Deterministic samples for estimating costs, which a few hubs dominate."""

import numpy as np

from spark_ppr.kernels.arrays import Floats, Offsets


def by_importance(importance: Floats, size: int) -> tuple[Offsets, Floats]:
    """At most `size` indices, and weights that turn a sum over them into a sum over all."""
    if len(importance) <= size:
        return np.arange(len(importance)), np.ones(len(importance))
    # By magnitude, which a radix sort does in one pass.
    order = np.argsort(np.frexp(importance)[1].astype(np.int16), kind="stable")
    running = np.cumsum(importance[order])
    step = running[-1] / size
    drawn = order[np.searchsorted(running, (np.arange(size) + 0.5) * step)]
    chosen, times = np.unique(drawn, return_counts=True)
    return chosen, times * step / importance[chosen]
