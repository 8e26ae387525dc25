"""Personalized PageRank on Spark, with an error bound that you choose and that holds.

These names, `spark_ppr.inprocess` and `spark_ppr.graphframes` are public. All else is private.
"""

from importlib import metadata

from spark_ppr import inprocess
from spark_ppr.api import (
    draw,
    explain,
    local_clusters,
    pagerank,
    personalized_pagerank,
    plan,
    prepare,
    propagate,
    propagate_labels,
    recommend,
    score_pairs,
    similar_items,
    to_vectors,
    tuned_options,
)
from spark_ppr.errors import InputError, InputWarning
from spark_ppr.planning.planner import Plan
from spark_ppr.prepared import Graph
from spark_ppr.query.selection import ALL

__all__ = [
    "ALL",
    "Graph",
    "InputError",
    "InputWarning",
    "Plan",
    "draw",
    "explain",
    "inprocess",
    "local_clusters",
    "pagerank",
    "personalized_pagerank",
    "plan",
    "prepare",
    "propagate",
    "propagate_labels",
    "recommend",
    "score_pairs",
    "similar_items",
    "to_vectors",
    "tuned_options",
]

try:
    __version__ = metadata.version("spark-ppr")
except metadata.PackageNotFoundError:  # Shipped to executors as bare source.
    __version__ = "unknown"
