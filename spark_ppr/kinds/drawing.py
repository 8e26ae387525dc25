"""`draw`: the scores of one source, as a picture of its best targets and the edges among them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from spark_ppr.config.options import ScoreOptions
from spark_ppr.dataflow.stages import Engine
from spark_ppr.errors import InputError, counted
from spark_ppr.graph.ids import plain
from spark_ppr.graph.model import CsrGraph
from spark_ppr.kernels.arrays import Array, Csr, Nodes
from spark_ppr.kernels.results.exclusions import places_among
from spark_ppr.kinds.scores import SCORES, scores_request
from spark_ppr.query.query import Query
from spark_ppr.query.runner import Runner
from spark_ppr.query.selection import Selector
from spark_ppr.request.model import Request

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TARGETS = 100
_MOST_SEEDS = 10  # Up to this many are drawn even if they are not among the best targets.


def _request(query: Query, selector: Selector, engine: Engine) -> Request:
    request = scores_request(query, selector, engine)
    if len(request.sources) != 1:
        raise InputError(
            f"A picture has one source, and these are {len(request.sources):,}. Give one id, or "
            "one seed set: {'name': [id, ...]}."
        )
    return request


DRAWING = replace(SCORES, request=_request)


def picture(runner: Runner, query: Query) -> "Figure":
    if (top_k := query.group(ScoreOptions).top_k) is None or top_k > _MOST_TARGETS:
        raise InputError(f"top_k={top_k} is too many to draw. Give at most {_MOST_TARGETS}.")
    try:
        from spark_ppr.display import drawing
    except ImportError:
        raise InputError("draw needs Matplotlib. Install the extra `report`.") from None
    rows = runner.table(job := runner.job(query))
    graph, sources = job.request.graph, job.request.sources
    targets, (seeds, _) = job.answer.side.positions(plain(rows["target"])), sources.seeds_of(0)
    nodes = np.union1d(targets, seeds if len(seeds) <= _MOST_SEEDS else seeds[:0])
    if not len(nodes):
        raise InputError("No target has a score, so there is nothing to draw. Lower epsilon.")
    scores = np.zeros(len(nodes))
    scores[nodes.searchsorted(targets)] = rows["ppr"].to_numpy()
    source = drawing.label_of(sources.names[0].as_py())
    title = f"The best {counted(len(targets), 'target')} of {source}"
    ids, arcs = graph.ids.take(nodes).to_pylist(), _arcs_among(graph, nodes.astype(np.uint32))
    return drawing.figure_of(title, ids, scores, np.isin(nodes, seeds), arcs, not graph.symmetric)


def _arcs_among(graph: CsrGraph, nodes: Nodes) -> Array:
    """By a search for each pair, since a hub's row can be millions long."""
    rows = Csr(graph.out.offsets, graph.out.nodes, np.empty(0)).frozen()
    places = places_among(rows, nodes.repeat(len(nodes)), np.tile(nodes, len(nodes)))
    return np.argwhere(places.reshape(len(nodes), -1) >= 0)
