"""`explain`: a pair's score, split by the walk's first step.

    π(s,t) = α·[s = t]/Z(s) + Σ_u (1 − α)·P(s,u)·Z(u)/Z(s)·π(u,t)

The weights of the π(u,t) add up to at most 1, so their errors add up to at most ε. A job for the
pairs (u,t) finds them, and sends each to the task of its target.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa

from spark_ppr.config import limits
from spark_ppr.config import options as config
from spark_ppr.config.options import ExplainOptions, ScoreOptions, SolverOptions
from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Dataset, Engine, Keyed, Stage, of_type
from spark_ppr.errors import InputWarning, RunError
from spark_ppr.graph.ids import as_type, public_type
from spark_ppr.graph.model import CsrGraph, Shared
from spark_ppr.graph.sides import Side
from spark_ppr.io.lists import containers, roles
from spark_ppr.io.lists.table import File, Witness
from spark_ppr.io.reader import Reader, is_path
from spark_ppr.kernels.arrays import Array, Floats, Nodes, Offsets, Rows, offsets_of
from spark_ppr.kernels.results.ranking import best_rows
from spark_ppr.kinds.recommend.kind import RECOMMEND, users_and_items
from spark_ppr.query.job import Job
from spark_ppr.query.pairs import pair_keys, paired
from spark_ppr.query.query import Kind, Query
from spark_ppr.query.selection import Selector
from spark_ppr.request.model import Request
from spark_ppr.results.answers import Answer

_STEPS_PER_TASK, _BYTES_PER_STEP = 1 << 22, 40
_AIM = 0.99  # Of epsilon. The rest is for Z, which the weights use twice more.
_NO_STEP = np.uint32(2**32 - 1)


class _Asked(NamedTuple):
    keys: Array  # Of the pairs, by task, and within a task sorted.
    starts: Offsets  # Of each task's.
    tasks: Nodes  # The task of each target.
    sides: tuple[Side, Side, Side]  # Of the sources, of the targets, and of the first steps.


class _Explaining(Request):
    asked: Shared[_Asked]


def _first_steps(graph: CsrGraph, keys: Array) -> tuple[Offsets, Nodes, Floats]:
    """For each pair's distinct first steps: the pair's place, where it leads, and its chance."""
    offsets, neighbors, weights, totals = graph.out
    sources = (keys >> np.uint64(32)).astype(np.int64)
    sizes = offsets[sources + 1] - offsets[sources]
    pairs = np.repeat(np.arange(len(keys)), sizes)
    edges = np.arange(len(pairs)) + (offsets[sources] - offsets_of(sizes)[:-1])[pairs]
    ends = neighbors[edges]
    chances = (weights[edges] if len(weights) else 1) / totals[sources][pairs]
    firsts = np.flatnonzero(np.diff(pairs << 32 | ends, prepend=-1))
    return pairs[firsts], ends[firsts], chances[firsts] * np.diff(firsts, append=len(pairs))


def _keys_of(sources: Array, targets: Array) -> Array:
    keys: Array = sources.astype(np.uint64) << np.uint64(32) | targets.astype(np.uint32)
    return keys


def _request(query: Query, selector: Selector, _: Engine) -> Request:
    graph, sides = selector.graph, (selector.side,) * 3
    if query.kind.graph_options.two_sided:
        users, shared = users_and_items(graph)
        items = shared.value
        sides = (items, items, users) if query.kind is _OF_ITEMS else (users, items, items)
    keys = pair_keys(query.sources, selector.on(sides[0]), selector.on(sides[1]))
    steps = 1 + np.diff(graph.out.offsets)[keys >> np.uint64(32)]
    limits.require_memory(_BYTES_PER_STEP * int(steps.sum()), f"Explaining {len(keys):,} pairs")
    by_target = np.bincount(keys.astype(np.uint32), steps, graph.nodes)
    tasks = ((np.cumsum(by_target) - by_target) // _STEPS_PER_TASK).astype(np.uint32)
    owners = tasks[keys.astype(np.uint32)]
    keys, starts = keys[np.argsort(owners, kind="stable")], offsets_of(np.bincount(owners))
    needed = [keys[:1]]  # A job needs a pair, even if no source has a step.
    for some in np.split(keys, starts[1:-1]):
        pairs, ends, _chances = _first_steps(graph, some)
        needed.append(np.unique(_keys_of(ends, some[pairs])))
    sources, rows, targets = paired(graph, np.unique(np.concatenate(needed)))
    solver = query.group(SolverOptions)
    least = max(config.MIN_EPSILON, config.least_epsilon(solver.reset_probability))
    solver = replace(solver, epsilon=max(solver.epsilon * _AIM, least))
    request = _Explaining(graph, sources, solver, ScoreOptions(), targets, rows)
    request.asked = Shared(_Asked(keys, starts, tasks, sides))
    return request


class _Explanations(Answer):
    request: _Explaining

    def __init__(self, request: Request, options: Any) -> None:
        super().__init__(request, options)
        self.top_k = ExplainOptions.among(options).top_k or 2**31 - 1

    def fields(self) -> dict[str, pa.DataType]:
        source, target, via = (public_type(x.ids.type) for x in self.request.asked.value.sides)
        number = pa.float64()
        return {
            "source": source,
            "target": target,
            "ppr": number,
            "via": via,
            "contribution": number,
        }

    def expected_rows(self) -> None:
        return None

    def finished(self, rows: Rows) -> Iterator[Keyed]:
        nodes = self.request.sources.all_seeds().nodes[rows.sources]
        tasks = self.request.asked.value.tasks[rows.targets]
        for task in np.unique(tasks).tolist():
            yield task, rows._replace(sources=nodes).part(tasks == task)

    def explained(self, task: int, messages: Iterable[Message]) -> Iterator[pa.RecordBatch]:
        request, asked = self.request, self.request.asked.value
        keys = asked.keys[asked.starts[task] : asked.starts[task + 1]]
        sources, targets = (keys >> np.uint64(32)).astype(np.int64), keys.astype(np.uint32)
        pairs, ends, chances = _first_steps(request.graph, keys)
        scores = _looked_up(
            Rows.joined(list(of_type(Rows, messages))), _keys_of(ends, targets[pairs])
        )
        parts = (1 - request.alpha) * chances * request.survival[ends] * scores
        stays = request.alpha * (sources == targets)
        # A pair that nothing contributes to keeps one row, for the walk without a step.
        staying = np.flatnonzero((stays > 0) | (np.bincount(pairs, parts, len(keys)) == 0))
        pairs = np.append(pairs[parts > 0], staying)
        ends = np.append(ends[parts > 0], np.full(len(staying), _NO_STEP))
        parts = np.append(parts[parts > 0], stays[staying]) / request.survival[sources[pairs]]
        totals = np.bincount(pairs, parts, len(keys)).clip(0, 1)
        best, ends, parts = best_rows(Rows(pairs.astype(np.uint32), ends, parts), self.top_k)
        return self.batches([sources[best], targets[best], totals[best], ends, parts])

    def batch(self, columns: list[Array]) -> pa.RecordBatch:
        arrays: list[Any] = list(columns)
        for place, side in zip((0, 1, 3), self.request.asked.value.sides, strict=True):
            places = pa.array(
                columns[place].astype(np.int64) - side.first, mask=columns[place] == _NO_STEP
            )
            arrays[place] = as_type(side.ids.take(places), self.schema.types[place])
        return pa.record_batch(arrays, schema=self.schema)


def _looked_up(rows: Rows, wanted: Array) -> Floats:
    order = (keys := _keys_of(rows.sources, rows.targets)).argsort()
    places = keys[order].searchsorted(wanted)
    if (places == len(keys)).any() or (keys[order[places]] != wanted).any():
        raise RunError("Some scores did not arrive to be explained. Run again.")
    return rows.scores[order[places]]


class _ExplainingJob(Job):
    def rows(self, engine: Engine) -> Dataset:
        answer = cast(_Explanations, self.answer)
        tasks = len(answer.request.asked.value.starts) - 1
        return super().rows(engine).shuffle(Stage("explain", tasks, answer.explained))


def _of_recommendations(query: Query, reader: Reader) -> Query:
    """Pairs of a user and an item, or of similar items, are about the graph of `recommend`."""
    pairs, names = query.sources, []
    if is_path(pairs) or isinstance(pairs, File):
        with warnings.catch_warnings():  # The graph will settle what is in doubt without it.
            warnings.simplefilter("ignore", InputWarning)
            table = containers.table_of(pairs, roles.PAIRS, reader, Witness([]))
        names = [column.name for column in table.columns]
    elif reader.is_table(pairs):
        names = reader.column_names(pairs)
    if {"item", "similar_item"} <= set(names):
        return replace(query, kind=_OF_ITEMS)
    return replace(query, kind=_OF_USERS) if {"user", "item"} <= set(names) else query


EXPLAIN = Kind(
    Kind.solving(ExplainOptions),
    ("nodes",),
    _request,
    _Explanations,
    asks_about="pairs",
    job=_ExplainingJob,
    adapted=_of_recommendations,
)
_OF_USERS = replace(
    EXPLAIN, id_lists=(), graph_options=config.Interactions, refused=RECOMMEND.refused
)
_OF_ITEMS = replace(_OF_USERS)
