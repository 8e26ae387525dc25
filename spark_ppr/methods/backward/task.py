"""The stage `push`, by target: it passes on the rows that may be among their source's best."""

from collections import Counter
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

import numpy as np

from spark_ppr.graph.cache import Scratch
from spark_ppr.graph.model import Shared
from spark_ppr.kernels.arrays import Array, Csr, Nodes, Offsets, Rows
from spark_ppr.kernels.pushes.hashed import Table, Totals
from spark_ppr.kernels.pushes.lanes import Lanes
from spark_ppr.kernels.pushes.target_batches import (
    DONE,
    FILLED,
    UNWRITTEN,
    SourceIndex,
    new_cursor,
    push_groups_to_rows,
    push_hashed_to_rows,
    push_to_rows,
    wide_to_rows,
)
from spark_ppr.kernels.pushes.wide import push_wide
from spark_ppr.kernels.slices import SLICE, checkpoint
from spark_ppr.methods.backward import kernel_choice
from spark_ppr.methods.backward.target_costs import costs_of
from spark_ppr.request.model import Request


@dataclass(frozen=True)
class Pushing:
    """What all tasks of all batches share. This reaches each executor once."""

    targets: Nodes
    groups: Offsets  # Places in `targets`. A group belongs to the run that holds its first.
    members: Csr
    totals: Shared[Totals] | None
    reach: Array | None  # The graph's, unless its file has it.
    wide: kernel_choice.WideLimits
    capacity: int  # Of a task's buffer, in rows.
    floors: Array


def push_targets(
    request: Request,
    shared: Shared[Pushing],
    runs: list[range],
    spent: Counter[str],
    task: int,
    _: object,
) -> Iterator[Rows]:
    """Each kernel leaves to the next the targets that it is not made for."""
    pushing, run, nodes = shared.value, runs[task], request.graph.nodes
    with request.graph.cache.scratch() as scratch:
        buffer, state = _Buffer(request, pushing, scratch, spent), request.push_state(scratch)
        first, end = pushing.groups[:, 0].searchsorted([run.start, run.stop])
        if len(left := pushing.targets[pushing.groups[first:end].ravel()]):
            lanes = scratch(Lanes.over, nodes)
            left = yield from buffer.fill(push_groups_to_rows, "lane_edge", left, state, lanes)
        places = np.arange(run.start, run.stop)
        alone = pushing.targets[places[~np.isin(places, pushing.groups, kind="table")]]
        left, touched = np.append(left, alone), pushing.wide.touched
        if pushing.totals:
            most = min(kernel_choice.MOST_TOUCHED, 2 * nodes)
            fits = (costs := costs_of(request, left, pushing.reach)) < 4 * most
            table, until = scratch(Table.for_nodes, most), min(SLICE, request.budget.plain_terms)
            given = left[fits], pushing.totals.value, table, costs[fits], until
            outgrown = yield from buffer.fill(push_hashed_to_rows, "hashed_edge", *given)
            left = np.append(outgrown, left[~fits])
        # A push that has outgrown the table would outgrow the lists too.
        if not pushing.totals or touched == nodes:
            left = yield from buffer.fill(push_to_rows, "backward_edge", left, state, touched)
        left = yield from buffer.fill_wide(left, pushing.wide.passes)
        yield from buffer.fill(push_to_rows, "backward_edge", left, state, nodes)
        yield from buffer.flush(is_last=True)


class _Buffer:
    """Rows on their way out. Where they outnumber what can be kept, only the best go on."""

    def __init__(
        self, request: Request, pushing: Pushing, scratch: Scratch, spent: Counter[str]
    ) -> None:
        self.request, self.spent, self.state = request, spent, request.push_state(scratch)
        self.rows, self.filled = Rows.empty(pushing.capacity), 0
        sets = len(request.sources) if len(pushing.members.offsets) else 0
        sums = np.zeros(2 * sets), np.zeros(sets + 2, np.uint32)
        given = pushing.members, request.survival, pushing.floors, request.filter.factors
        self.index = SourceIndex(*given, request.budget.score_unit, *sums)

    def fill(
        self, kernel: Callable[..., int], kind: str, targets: Nodes, *arguments: object
    ) -> Generator[Rows, None, Nodes]:
        """Returns the targets that `kernel` skipped."""
        request, cursor, skipped = self.request, new_cursor(), np.zeros(len(targets), np.bool_)
        given = request.graph.into, request.alpha, request.budget.epsilon, targets, self.index
        while cursor[DONE] < len(targets):
            cursor[FILLED] = self.filled
            work = kernel(*given, self.rows, cursor, skipped, *arguments)
            self.spent[kind] += work
            checkpoint(work)
            yield from self._filled_to(cursor)
        return targets[skipped]

    def fill_wide(self, targets: Nodes, passes: int) -> Generator[Rows, None, Nodes]:
        """Returns the targets that need more than `passes`."""
        request, skipped = self.request, np.zeros(len(targets), np.bool_)
        given = request.graph.into, request.alpha, request.budget.epsilon
        for place, target in enumerate(targets):
            work, is_finished = push_wide(*given, target, self.state, passes)
            self.spent["wide_edge"] += work
            skipped[place], cursor = not is_finished, new_cursor()
            while is_finished and (cursor[DONE] < request.graph.nodes or cursor[UNWRITTEN]):
                cursor[FILLED] = self.filled
                wide_to_rows(target, self.index, self.state, self.rows, cursor)
                yield from self._filled_to(cursor)
        return targets[skipped]

    def _filled_to(self, cursor: Offsets) -> Iterator[Rows]:
        self.spent["row"] += int(cursor[FILLED]) - self.filled
        self.filled = int(cursor[FILLED])
        if self.filled == len(self.rows.scores):
            yield from self.flush()

    def flush(self, is_last: bool = False) -> Iterator[Rows]:
        request, held, self.filled = self.request, self.rows.part(slice(self.filled)), 0
        if len(held.scores) <= request.filter.top_k * len(request.sources):
            yield request.filter.eligible(held)
            self.rows = Rows.empty(len(self.rows.scores))
            return
        best = request.filter.cut(held)
        if is_last or (kept := len(best.scores)) > len(self.rows.scores) // 2:
            yield best
        else:
            self.filled = kept
            self.rows.sources[:kept], self.rows.targets[:kept], self.rows.scores[:kept] = best
