"""Further measurements: NetworKit, dense and weighted graphs, clusters."""

import numpy as np
import pyarrow.compute as pc

from benchmarks import graphs, peers
from benchmarks.common import figure, ms, run_in_process, sources_of, table
from spark_ppr import ALL, inprocess


def ours(name, count, **options):
    graph = graphs.named(name)
    run_in_process(graph, 2, **options)
    seconds, job, _ = run_in_process(graph, count, **options)
    return seconds / count, job.method.spent.total() / count


def by_degree():
    rows = []
    for name, epsilon in (("Enron", 1e-4), ("Enron", 1e-6)):
        graph, options = graphs.named(name), {"epsilon": epsilon, "error": "degree"}
        places = pc.index_in(sources_of(graph, 10), graph.ids).to_numpy()
        theirs = peers.with_networkit(graph._csr, places, epsilon)
        backward, _ = ours(name, 10, **options)
        adaptive = "not run"  # Below 1e-4 it takes too long.
        if epsilon >= 1e-4:
            adaptive = ms(ours(name, 4, method="adaptive", **options)[0])
        times = ms(theirs), ms(backward), adaptive
        rows.append((name, f"{epsilon:.0e}", *times, f"{figure(theirs / backward)}×"))
    return table(
        '`error="degree"`, per source|ε|NetworKit|`backward`|`adaptive`|`backward` faster by', rows
    )


def other_graphs():
    rows = [
        (name, *(ms(ours(name, 100, method="adaptive", epsilon=e)[0]) for e in (1e-3, 1e-4)))
        for name in ("actors", "Chung–Lu, weighted")
    ]
    return table("`adaptive`, 100 sources, per source|ε = 1e-3|ε = 1e-4", rows)


def departments():
    edges = graphs.path_of("email-Eu-core.txt")
    graph = inprocess.prepare(edges, undirected=True, duplicate_edges="max")
    labels = np.loadtxt(graphs.path_of("email-Eu-core-department-labels.txt"), int)[:, 1]
    sizes, rows = np.bincount(labels)[labels], []
    for max_size in (None, 100, 50):
        found = inprocess.local_clusters(graph, ALL, epsilon=1e-5, max_size=max_size)
        sources, nodes = found["source"].to_numpy(), found["node"].to_numpy()
        hits, members = np.bincount(sources, labels[sources] == labels[nodes]), np.bincount(sources)
        scores = hits / members, hits / sizes, 2 * hits / (members + sizes)
        rows.append(
            (max_size or "none", f"{members.mean():.0f}", *(f"{x.mean():.2f}" for x in scores))
        )
    return table("Departments of email-Eu-core: `max_size`|Mean size|Precision|Recall|F1", rows)


def measure():
    return "\n\n".join(part() for part in (by_degree, other_graphs, departments))
