"""The stage `floors`, by source: which rows the pushes may drop, since k better ones will come."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from spark_ppr.dataflow.messages import Message, message
from spark_ppr.dataflow.stages import Engine, Stage, share
from spark_ppr.kernels.arrays import Array, frozen
from spark_ppr.kernels.pushes.floors import Depth, Wanted, find_floors
from spark_ppr.kernels.slices import checkpoint
from spark_ppr.methods.borrowing import borrowed
from spark_ppr.methods.costs import Work, priced
from spark_ppr.methods.request import Request
from spark_ppr.methods.sources import EveryNode

NONE = frozen(np.empty(0, np.uint8))
ROWS_PER_KEPT = 2  # About how many rows pass the floors for each that is kept.
_LEAST_ROWS = 2e6  # Fewer are moved in less time than another stage takes.
_SHARE_OF_PUSHES = 1 / 12
_OPERATIONS_PER_KEPT = 12  # What a source takes, if its budget allows.
_SOURCES_AT_ONCE = 1 << 16


@message
class Floors(NamedTuple):
    grades: Array  # Of a run of sources.


def pays(request: Request, rows: float) -> bool:
    """Whether floors would drop enough of the `rows` that the pushes give."""
    return rows > max(_LEAST_ROWS, ROWS_PER_KEPT * request.top_k * len(request.sources))


def budget_for(request: Request, pushing: Work) -> int:
    return math.ceil(min(pushing.operations * _SHARE_OF_PUSHES / len(request.sources), 1e7))


def work_for(request: Request, pushing: Work) -> Work:
    each = min(budget_for(request, pushing), _OPERATIONS_PER_KEPT * request.top_k)
    return priced(request.graph, floor_edge=each * len(request.sources))


def gathered(request: Request, pushing: Work, engine: Engine, spent: Counter[str]) -> Array:
    """A grade for each source. No row depends on them."""
    seconds = work_for(request, pushing).seconds
    tasks = min(engine.cores_for(seconds), len(request.sources))
    task = _FloorTask(request, budget_for(request, pushing), tasks, spent)
    found = engine.start(Stage("floors", tasks, task, seconds)).gather(Floors, len(request.sources))
    return frozen(np.concatenate([each.grades for each in found]))


@dataclass(frozen=True)
class _FloorTask:
    request: Request
    budget: int
    tasks: int
    spent: Counter[str]

    def __call__(self, task: int, _: Iterable[Message]) -> Iterator[Floors]:
        sources = share(range(len(self.request.sources)), task, self.tasks)
        starts = range(0, len(sources), _SOURCES_AT_ONCE)
        yield Floors(np.concatenate([self._of(sources[at:][:_SOURCES_AT_ONCE]) for at in starts]))

    def _of(self, sources: range) -> Array:
        request, graph, options = self.request, self.request.graph, self.request.scores
        numbers = np.arange(sources.start, sources.stop, dtype=np.uint32)
        seeds, sets = request.sources.seeds_for(numbers)
        is_every_node = isinstance(request.sources, EveryNode)
        scales = frozen(np.ones(len(sets)) if is_every_node else request.source_survival[numbers])
        allowed = np.empty(0, np.bool_) if request.targets is None else request.targets.view()
        exclusions = options.exclude_source, options.exclude_neighbors
        wanted = Wanted(request.top_k, request.factors, frozen(allowed), *exclusions)
        # Both pushes round, and a wide one may leave a 16th of α·r_max of its target unpushed.
        rounding = 4 * (request.solver.epsilon - request.epsilon)
        depth = Depth(request.epsilon, rounding + request.alpha * request.epsilon / 16, self.budget)
        grades, done = np.empty(len(sets), np.uint8), 0
        find = partial(find_floors, graph.out, graph.into, request.alpha, seeds)
        with borrowed(request) as scratch:
            while done < len(sets):
                state, left = scratch.push_state(), slice(done, None)
                count, work = find(sets[left], scales[left], wanted, depth, state, grades[left])
                self.spent["floor_edge"] += work
                checkpoint(work)
                done += count
        return grades
