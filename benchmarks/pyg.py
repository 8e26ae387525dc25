"""Beside PyTorch Geometric. One core each."""

import numba
import numpy as np
import torch
from torch_geometric.utils import get_ppr

from benchmarks.common import ALPHA, s, table, timed
from benchmarks.quality import EPSILON, cells, numbered, ours, quality
from spark_ppr import ALL


def measure():
    numba.set_num_threads(1)
    torch.set_num_threads(1)
    graph, edges = numbered("Slashdot", keeps_loops=True)
    index = torch.from_numpy(edges.T.astype(np.int64)).contiguous()
    get_ppr(index[:, :100].contiguous(), ALPHA, EPSILON)
    seconds, (pairs, scores) = timed(get_ppr, index, ALPHA, EPSILON)
    (starts, ends), scores = pairs.numpy(), scores.numpy()
    found = quality(graph, lambda source: (ends[starts == source], scores[starts == source]))
    rows = [("`get_ppr`, eps = 1e-4", s(seconds), *cells(*found))]
    ours(graph, ALL, epsilon=1e-3)  # Compiles all that the timed runs use.
    for epsilon in (1e-3, 1e-4):
        seconds, answer = ours(graph, ALL, epsilon=epsilon)
        rows.append((f"spark-ppr, ε = {epsilon:.0e}", s(seconds), *cells(*quality(graph, answer))))
    return table("All sources of Slashdot|Time|Largest error|Precision at 32", rows)
