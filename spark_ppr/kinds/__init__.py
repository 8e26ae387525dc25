"""The kinds of question. Each is one `Kind`: its options, its request and its answer."""

from spark_ppr.kinds.clusters import CLUSTERS
from spark_ppr.kinds.pagerank import PAGERANK
from spark_ppr.kinds.recommend.kind import RECOMMEND
from spark_ppr.kinds.scores import PAIRS, SCORES
from spark_ppr.query.query import GRAPH

__all__ = ["CLUSTERS", "GRAPH", "PAGERANK", "PAIRS", "RECOMMEND", "SCORES"]
KINDS = SCORES, PAIRS, RECOMMEND, PAGERANK, CLUSTERS, GRAPH
