"""Recommendations: scores from users to items, on a graph that is walked both ways."""

import numpy as np

from spark_ppr.config.options import RecommendOptions, ScoreOptions, SolverOptions, SourceOptions
from spark_ppr.errors import InputError
from spark_ppr.graph.model import CsrGraph
from spark_ppr.graph.sides import sides_of
from spark_ppr.io import seeds
from spark_ppr.io.reader import Reader
from spark_ppr.methods.request import Request
from spark_ppr.methods.sources import SeedSets, Sources
from spark_ppr.query.query import Query
from spark_ppr.query.selection import ALL, Selector


def request_of(query: Query, graph: CsrGraph, reader: Reader) -> Request:
    sides = graph.remembered(sides_of, lambda: sides_of(graph.ids))
    if sides is None or not graph.symmetric:
        raise InputError(
            "The prepared graph does not keep users and items apart, or is directed. Prepare it "
            "with bipartite=True and undirected=True (--bipartite --undirected)."
        )
    users, items = (Selector(graph, reader, query.group(SourceOptions), side) for side in sides)
    sources: Sources
    if query.sources is ALL:
        sources = SeedSets.of_nodes(graph, np.arange(len(users.side.ids)), users.side.ids)
    elif seeds.is_seed_sets(query.sources, reader):
        sources = items.seed_sets(query.sources)
    else:
        sources = SeedSets.of_nodes(graph, users.nodes(query.sources, "user"), users.side.ids)
    targets = items.targets(query.options.get("targets"), "item")
    if targets is None:
        targets = np.arange(graph.nodes) >= items.side.first
    # What a user has had are their neighbours; what is in a basket are its seeds.
    wanted = query.group(RecommendOptions)
    hides = not wanted.keep_seen
    scores = ScoreOptions(top_k=wanted.top_k, exclude_source=hides, exclude_neighbors=hides)
    return Request(graph, sources, query.group(SolverOptions), scores, targets, items=items.side)
