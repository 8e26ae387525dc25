"""Beside SpeedPPR, whose program SPEEDPPR names. One core each."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from pyarrow import csv

from benchmarks.common import ALPHA, figure, ms, sources_of, table, times
from benchmarks.quality import EPSILON, JUDGED, cells, numbered, ours, quality

SOURCES, ROUNDS = 500, 3
# SpeedPPR's own ε is relative. It gets the largest of these that meets ours on the judged sources.
SPEEDPPR_EPSILONS = [round(32 / 2 ** (step / 2), 3) for step in range(22)]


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


def measure():
    if "SPEEDPPR" not in os.environ:
        sys.exit("Set SPEEDPPR to its program; docs/performance.md names the commit.")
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
