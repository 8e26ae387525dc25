"""The same functions without a JVM, on a pool of threads. They return Arrow tables.

`edges` is a `Graph`, a path, a pandas, Polars or Arrow table, a matrix, an `edge_index`, a list of
pairs, or a graph of NetworkX, igraph or PyTorch Geometric. Tensors count as arrays. The options,
the guarantee and the rows are those of the functions in `spark_ppr`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from typing_extensions import Unpack

from spark_ppr.base.errors import InputError
from spark_ppr.base.options import SourceOptions
from spark_ppr.dataflow.progress_bar import watched
from spark_ppr.graph.ids import distinct, plain, positions
from spark_ppr.io.lists.containers import SideTables
from spark_ppr.io.reader import Reader
from spark_ppr.io.tables import objects
from spark_ppr.kernels.arrays import Array
from spark_ppr.methods.plan import Plan
from spark_ppr.prepared import Graph
from spark_ppr.questions import keywords
from spark_ppr.questions.axes import Normalization, asked_rows, axes_of
from spark_ppr.questions.clusters import Clusters
from spark_ppr.questions.explanations import Explanations, explaining
from spark_ppr.questions.feature_table import is_matrix
from spark_ppr.questions.features import Features
from spark_ppr.questions.keywords import Edges, Ids, Pairs, Sources, Table, lists_options
from spark_ppr.questions.labels import Labels
from spark_ppr.questions.pagerank import PageRank
from spark_ppr.questions.picture import picture
from spark_ppr.questions.query import Query, Signature
from spark_ppr.questions.question import SEED_SETS, Question
from spark_ppr.questions.recommendations import Recommendations, SimilarItems
from spark_ppr.questions.runner import Runner
from spark_ppr.questions.scores import PairScores, Scores
from spark_ppr.questions.selection import ALL, Selector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "draw",
    "explain",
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
    "to_sparse",
    "tuned_options",
]


@lists_options(Scores)
def personalized_pagerank(
    edges: Edges, sources: Sources, **options: Unpack[keywords.ScoreKeywords]
) -> pa.Table:
    """Each source's personalized PageRank, with every score within `epsilon` of the exact one.

    `spark_ppr.personalized_pagerank` has the whole contract. The columns are `source`, `target`
    and `ppr`, and with `top_k` also `rank`. Rows are in order of source and falling score.

    Example:
        >>> edges = pa.table({"src": [1, 2], "dst": [2, 3]})
        >>> scores = personalized_pagerank(edges, [1], epsilon=1e-6, top_k=2)
        >>> [(row["target"], round(row["ppr"], 4)) for row in scores.to_pylist()]
        [(1, 0.3887), (2, 0.3304)]
    """
    return _run(Query(Scores, edges, sources, options))


@lists_options(PairScores)
def score_pairs(edges: Edges, pairs: Pairs, **options: Unpack[keywords.PairKeywords]) -> pa.Table:
    """One row of `source`, `target` and `ppr` for each distinct pair, in order of their ids.

    `spark_ppr.score_pairs` has the whole contract.

    Example:
        >>> scores = score_pairs([(1, 2), (2, 3)], [(1, 3), (3, 1)], epsilon=1e-6)
        >>> [round(score, 4) for score in scores["ppr"].to_pylist()]
        [0.2809, 0.0]
    """
    return _run(Query(PairScores, edges, pairs, options))


@lists_options(Recommendations)
def recommend(
    interactions: Edges, users: Sources = ALL, **options: Unpack[keywords.RecommendKeywords]
) -> pa.Table:
    """The best items that each user has not had, as `user`, `item`, `ppr` and `rank`.

    `spark_ppr.recommend` has the whole contract.

    Example:
        >>> bought = pa.table({"user": [1, 2, 2], "item": ["tea", "tea", "jam"]})
        >>> recommend(bought).select(["user", "item"]).to_pylist()
        [{'user': 1, 'item': 'jam'}]
    """
    return _run(Query(Recommendations, interactions, users, options))


@lists_options(SimilarItems)
def similar_items(
    interactions: Edges, items: Sources = ALL, **options: Unpack[keywords.RecommendKeywords]
) -> pa.Table:
    """The other items that are closest to each, as `item`, `similar_item`, `ppr` and `rank`.

    `spark_ppr.similar_items` has the whole contract.

    Example:
        >>> bought = pa.table({"user": [1, 2, 2], "item": ["tea", "tea", "jam"]})
        >>> similar_items(bought, ["tea"])["similar_item"].to_pylist()
        ['jam']
    """
    return _run(Query(SimilarItems, interactions, items, options))


@lists_options(Recommendations)
def tuned_options(
    interactions: Edges, users: Sources = ALL, **options: Unpack[keywords.RecommendKeywords]
) -> dict[str, float]:
    """The `reset_probability` and `degree_penalty` that `recommend` takes with `tune=True`.

    Example:
        >>> tuned_options([(1, 7), (2, 7), (2, 9)])  # Too little data to leave the defaults.
        {'reset_probability': 0.15, 'degree_penalty': 0.0}
    """
    query = Query(Recommendations, interactions, users, {**options, "tune": True})
    with _running() as runner:
        return runner.question(query).choice._asdict()


@lists_options(PageRank)
def pagerank(edges: Edges, **options: Unpack[keywords.PageRankKeywords]) -> pa.Table:
    """Global PageRank as `node` and `pagerank`, best first. `epsilon` defaults to 0.01 / nodes.

    Example:
        >>> pagerank(pa.table({"src": [1, 2], "dst": [2, 3]}))["node"].to_pylist()
        [3, 2, 1]
    """
    return _run(Query(PageRank, edges, None, options))


@lists_options(Clusters)
def local_clusters(
    edges: Edges, sources: Sources, **options: Unpack[keywords.ClusterKeywords]
) -> pa.Table:
    """The community around each source, as `source`, `node` and the cluster's `conductance`.

    The graph must be undirected. `spark_ppr.local_clusters` says how the cluster is chosen.

    Example:
        >>> edges = pa.table({"src": [1, 1, 2, 3, 4, 4, 5], "dst": [2, 3, 3, 4, 5, 6, 6]})
        >>> local_clusters(edges, [1], undirected=True)["node"].to_pylist()
        [1, 2, 3]
    """
    return _run(Query(Clusters, edges, sources, options))


@lists_options(Features)
def propagate(edges: Edges, features: Table, **options: Unpack[keywords.FeatureKeywords]) -> Any:
    """For every node, the mean of the features over where its walks end, in order of the ids.

    `spark_ppr.propagate` has the whole contract. `features` may also be a dense or sparse matrix
    with a row for each node. The result is then a NumPy array of the same shape and order.

    Example:
        >>> propagate([(0, 1)], np.array([[20], [57]])).round(1).tolist()
        [[37.0], [57.0]]
    """
    with _running() as runner:
        table = runner.table(job := runner.job(query := Query(Features, edges, features, options)))
    if not is_matrix(query.subject):
        return table
    selector = Selector(
        job.question.problem.graph, SideTables(runner.reader), SourceOptions(), edges=edges
    )
    rows = selector.side.positions(selector.order(len(table), "A matrix"))
    parts = table.column(1).chunks
    del table
    return _stacked(parts, rows.argsort(), query.subject.shape)


def _stacked(parts: list[pa.Array], places: Array, shape: tuple[int, ...]) -> Array:
    """The lists of `parts` as the rows at `places`. Each part is freed once it is copied."""
    matrix, end = np.empty(shape), len(places)
    while parts:
        start = end - len(part := parts.pop())
        matrix[places[start:end]] = part.flatten().to_numpy().reshape(-1, *shape[1:])
        end = start
    return matrix


@lists_options(Labels)
def propagate_labels(
    edges: Edges, labels: Table, **options: Unpack[keywords.LabelKeywords]
) -> pa.Table:
    """For every `node` and `label`, the `score`: the chance that a walk ends at that label.

    `spark_ppr.propagate_labels` has the whole contract.

    Example:
        >>> [round(x, 3) for x in propagate_labels([(1, 2)], {2: "bad"})["score"].to_pylist()]
        [0.459, 1.0]
    """
    return _run(Query(Labels, edges, labels, options))


@lists_options(Explanations)
def explain(edges: Edges, pairs: Pairs, **options: Unpack[keywords.ExplainKeywords]) -> pa.Table:
    """Each pair's `ppr`, and its `contribution` `via` each first step, the largest first.

    `spark_ppr.explain` has the whole contract.

    Example:
        >>> explain([(1, 2), (1, 3), (2, 3)], [(1, 3)])["via"].to_pylist()
        [3, 2]
    """
    return _run(Query(explaining(options.get("labels") is not None), edges, pairs, options))


@lists_options(Scores)
def plan(edges: Edges, sources: Sources, **options: Unpack[keywords.ScoreKeywords]) -> Plan:
    """What `personalized_pagerank` would do with these arguments, without doing it.

    Example:
        >>> plan(pa.table({"src": [1], "dst": [2]}), [1], method="forward").method
        'forward'
    """
    with _running() as runner:
        return runner.plan(Query(Scores, edges, sources, options))


@lists_options(Scores)
def draw(
    edges: Edges, source: Sources, top_k: int = 20, **options: Unpack[keywords.DrawKeywords]
) -> "Figure":
    """A Matplotlib figure of one source's best targets and the edges among them, sized by score.

    `spark_ppr.draw` has the whole contract.

    Example:
        >>> draw([(1, 2)], 1).axes[0].get_title()
        'The best 2 targets of 1'
    """
    with _running() as runner:
        return picture(runner, Query(Scores, edges, source, {**options, "top_k": top_k}))


@lists_options(Signature)
def prepare(edges: Edges, **options: Unpack[keywords.GraphKeywords]) -> Graph:
    """Build the graph once, to ask it often or to save it. Either engine takes it as `edges`.

    Example:
        >>> prepare(pa.table({"src": [1, 2], "dst": [2, 3]}), undirected=True)
        <Graph of 3 nodes and 4 arcs>
    """
    with _running() as runner:
        return Graph(runner.graph(Query(Signature, edges, None, options)))


def to_sparse(
    scores: pa.Table,
    graph: Graph | None = None,
    *,
    sources: Ids = None,
    normalization: Normalization | None = None,
) -> tuple[Any, pa.Array, pa.Array]:
    """Scores or recommendations as a SciPy CSR matrix, with the ids of its rows and its columns.

    `spark_ppr.to_vectors` describes the arguments.

    Example:
        >>> scores = pa.table({"source": [1, 1], "target": [7, 9], "ppr": [0.5, 0.25]})
        >>> matrix, sources, targets = to_sparse(scores)
        >>> matrix.toarray().tolist(), targets.to_pylist()
        ([[0.5, 0.25]], [7, 9])
    """
    from scipy import sparse

    scores = _as_arrow(scores)
    marks = {key.encode() for key in SEED_SETS}
    are_sets = any(marks <= set(field.metadata or ()) for field in scores.schema)
    beside, above = axes_of(scores.column_names, are_sets, graph, normalization)
    starts, ends = scores[beside.name], scores[above.name]
    row_ids, column_ids = distinct(starts), above.ids(lambda _: distinct(ends))
    rows = positions(plain(row_ids), plain(starts))
    columns = positions(plain(column_ids), plain(ends))
    if np.any(columns < 0):
        raise above.stranger()
    values = scores["ppr"].to_numpy() * beside.factors(row_ids)[rows]
    values *= above.factors(column_ids)[columns]
    if normalization == "row":
        values /= np.maximum(np.bincount(rows, values), 1e-300)[rows]
    # With an empty row at the end, for the sources that have no score.
    matrix = sparse.csr_array((values, (rows, columns)), (len(row_ids) + 1, len(column_ids)))
    if sources is None:
        return matrix[:-1], row_ids, column_ids
    row_ids, places = asked_rows(sources, Reader(), row_ids)
    return matrix[places], row_ids, column_ids


def _as_arrow(scores: Any) -> pa.Table:
    if isinstance(scores, pa.Table):
        return scores
    if not objects.is_table(scores):
        raise InputError(
            f"The scores are a {type(scores).__name__}. Give an Arrow, pandas or Polars table. For "
            "a Spark DataFrame, use spark_ppr.to_vectors."
        )
    table = objects.ObjectTable(scores, "The scores")
    return objects.collected(table, list(range(len(table.names)))).rename_columns(table.names)


@contextmanager
def _running() -> Iterator[Runner]:
    with watched((runner := Runner()).progress):
        yield runner


def _run(query: Query[Question]) -> pa.Table:
    with _running() as runner:
        return runner.table(runner.job(query))
