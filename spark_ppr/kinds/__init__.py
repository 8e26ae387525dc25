"""The kinds of question. Each is one `Kind`: its options, its request and its answer."""

from spark_ppr.kinds.clusters import CLUSTERS
from spark_ppr.kinds.explanations import EXPLAIN
from spark_ppr.kinds.pagerank import PAGERANK
from spark_ppr.kinds.propagation.features import FEATURES
from spark_ppr.kinds.propagation.labels import LABELS
from spark_ppr.kinds.recommend.kind import RECOMMEND, SIMILAR
from spark_ppr.kinds.scores import PAIRS, SCORES
from spark_ppr.query.query import GRAPH

__all__ = [
    "CLUSTERS",
    "EXPLAIN",
    "FEATURES",
    "GRAPH",
    "LABELS",
    "PAGERANK",
    "PAIRS",
    "RECOMMEND",
    "SCORES",
    "SIMILAR",
]
KINDS = SCORES, PAIRS, RECOMMEND, SIMILAR, PAGERANK, CLUSTERS, FEATURES, LABELS, EXPLAIN, GRAPH
