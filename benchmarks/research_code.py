"""Beside SpeedPPR, whose program SPEEDPPR names, and PyTorch Geometric. One core each."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import pyarrow.compute as pc
from pyarrow import csv

from benchmarks import graphs
from benchmarks.common import ALPHA, exact, figure, ms, s, sources_of, table, timed, times
from spark_ppr import ALL, inprocess
from spark_ppr.kernels.adjacency import owners
from spark_ppr.query.query import Query
from spark_ppr.query.runner import Runner

EPSILON, TOP_K, SOURCES, JUDGED, ROUNDS = 1e-4, 32, 500, 20, 3
# SpeedPPR's own ε is relative. It gets the largest of these that meets ours on the judged sources.
SPEEDPPR_EPSILONS = [round(16 / 2 ** (step / 2), 3) for step in range(20)]


def numbered(name, keeps_loops):
    """The graph with the ids 0, 1, ..., and its edges."""
    csr = graphs.named(name)._csr
    edges = np.c_[owners(csr.out), csr.out.nodes].astype(np.uint32)
    edges = edges if keeps_loops else edges[edges[:, 0] != edges[:, 1]]
    return inprocess.prepare(edges.astype(np.int64), nodes=np.arange(csr.nodes)), edges


def quality(graph, answer):
    """The largest error and the precision at k, where `answer(source)` gives targets and scores."""
    errors, precisions = [], []
    for source in sources_of(graph, JUDGED).to_pylist():
        truth, (targets, scores) = exact(graph, source), answer(source)
        errors.append(np.abs(np.bincount(targets, scores, len(truth)) - truth).max())
        k = min(TOP_K, np.count_nonzero(truth > 1e-7))
        least = np.partition(truth, -k)[-k] * (1 - 1e-3)  # Ties count as right.
        precisions.append(np.sum(truth[targets[np.argsort(-scores)[:k]]] >= least) / k)
    return max(errors), np.mean(precisions)


def cells(error, precision):
    return f"{error:.1e}", f"{precision:.2f}"


def ours(graph, sources, **options):
    """Seconds, with planning and all walks, and the answer."""
    graph._csr.forget()
    runner, query = Runner(1), Query("scores", graph, sources, options)
    seconds, rows = timed(lambda: runner.table(runner.job(query)))

    def answer(source):
        own = rows.filter(pc.field("source") == source)
        return own["target"].to_numpy(), own["ppr"].to_numpy()

    return seconds, answer


class SpeedPPR:
    def __init__(self, graph, edges, folder):
        self.graph, self.folder = graph, Path(folder)
        (self.folder / "meta").write_text(f"n={graph.num_nodes}\nm={len(edges)}\n")
        edges.tofile(self.folder / "edges")
        np.savetxt(self.folder / "sources", sources_of(graph, SOURCES), "%d")
        self.run("BUILD_INDEX")

    def run(self, algorithm, *flags):
        command = [os.environ["SPEEDPPR"], "-algo", algorithm, "-alpha", ALPHA, "-meta", "meta"]
        command += ["-graph_binary", "edges", "-index_file", "index", "-query", "sources", *flags]
        return subprocess.check_output(list(map(str, command)), cwd=self.folder, text=True)

    def seconds(self, count, epsilon, index, *flags):
        """Per source, by its own clock."""
        flags = "-query_size", count, "-epsilon", epsilon, "-with_idx", index, *flags
        return float(re.search(r"Average Time Used (\S+)", self.run("SpeedPPR", *flags))[1])

    def answer(self, source):
        (path,) = self.folder.glob(f"{source}_eps_*")
        options = csv.ReadOptions(column_names=["id", "score"]), csv.ParseOptions(delimiter="\t")
        rows = csv.read_csv(path, *options)
        path.unlink()
        return rows["id"].to_numpy(), rows["score"].to_numpy()

    def tuned(self, index):
        for epsilon in SPEEDPPR_EPSILONS:
            self.seconds(JUDGED, epsilon, index, "-estimation_folder", ".")
            if (found := quality(self.graph, self.answer))[0] <= EPSILON:
                return epsilon, found
        sys.exit("SpeedPPR does not reach the error.")


def beside_speedppr():
    rows = []
    for name in ("Slashdot", "cnr-2000", "Chung–Lu"):
        graph, edges = numbered(name, keeps_loops=False)
        sources = sources_of(graph, SOURCES)
        found = quality(graph, ours(graph, sources)[1])
        with tempfile.TemporaryDirectory() as folder:
            peer = SpeedPPR(graph, edges, folder)
            (plain, plain_found), (indexed, indexed_found) = peer.tuned("no"), peer.tuned("yes")
            rounds = [
                (
                    ours(graph, sources)[0] / SOURCES,
                    peer.seconds(SOURCES // 5, plain, "no"),
                    peer.seconds(SOURCES, indexed, "yes"),
                )
                for _ in range(ROUNDS)
            ]
        mine, *others = np.median(rounds, axis=0)
        rows.append((name, "spark-ppr", ms(mine), *cells(*found), ""))
        labels = f"SpeedPPR, ε = {figure(plain)}", f"with its index, ε = {figure(indexed)}"
        for label, seconds, each in zip(labels, others, (plain_found, indexed_found), strict=True):
            rows.append(("", label, ms(seconds), *cells(*each), times(seconds / mine)))
    return table("Graph|Code|Per source|Largest error|Precision at 32|Our speed over it", rows)


def beside_pyg():
    import torch
    from torch_geometric.utils import get_ppr

    numba.set_num_threads(1)
    torch.set_num_threads(1)
    graph, edges = numbered("Slashdot", keeps_loops=True)
    index = torch.from_numpy(edges.T.astype(np.int64))
    get_ppr(index[:, :100], ALPHA, EPSILON)
    seconds, (pairs, scores) = timed(get_ppr, index, ALPHA, EPSILON)
    (starts, ends), scores = pairs.numpy(), scores.numpy()
    found = quality(graph, lambda source: (ends[starts == source], scores[starts == source]))
    rows = [("`get_ppr`, eps = 1e-4", s(seconds), *cells(*found))]
    ours(graph, ALL, epsilon=0.1)
    for epsilon in (1e-3, 1e-4):
        seconds, answer = ours(graph, ALL, epsilon=epsilon)
        rows.append((f"spark-ppr, ε = {epsilon:.0e}", s(seconds), *cells(*quality(graph, answer))))
    return table("All sources of Slashdot|Time|Largest error|Precision at 32", rows)


def measure():
    if "SPEEDPPR" not in os.environ:
        sys.exit("Set SPEEDPPR to its program; docs/performance.md names the commit.")
    return f"{beside_speedppr()}\n\n{beside_pyg()}"
