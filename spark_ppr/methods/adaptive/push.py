"""Phase II, the stage `push`: the backward push of each candidate, as a task keyed by its target.

A push depends on its target and level alone. So where it is made, and whether it is kept, changes
no score: the join makes by itself any push that this stage did not foresee or had no room for.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spark_ppr.dataflow.messages import Message, message
from spark_ppr.dataflow.stages import Keyed, of_type
from spark_ppr.graph.cache import Scratch
from spark_ppr.kernels.arrays import Array, Csr, Nodes, Offsets, frozen, offsets_of
from spark_ppr.kernels.join import keep_rows, take_rows
from spark_ppr.kernels.pushes.state import PushState
from spark_ppr.kernels.pushes.target_batches import DONE, FILLED, new_cursor, push_to_vectors
from spark_ppr.kernels.slices import checkpoint
from spark_ppr.request.model import Request

KEPT_ENTRIES = 1 << 23  # By one task, for its own sources.
SHARED_ENTRIES = 1 << 24  # In the file that all tasks of the join map.
# With this many tasks or fewer, their pushes are kept small enough for Spark to fetch in one job.
_FEW_TASKS = 4
ENTRY_BYTES = 12
_KEPT_PUSHES = 1 << 15
_LEVEL_BITS = 6
_PUSHES_AT_ONCE, _ENTRIES_AT_ONCE = 64, 1 << 18


def keys_of(targets: Nodes, levels: Array) -> Offsets:
    keys: Offsets = targets.astype(np.int64) << _LEVEL_BITS | levels
    return keys


@message
class Candidates(NamedTuple):
    keys: Offsets  # Of the pushes that one source needs.


def by_target(targets: Nodes, levels: Array, tasks: int) -> Iterator[Keyed]:
    """Each candidate goes to the task of its target, whichever source asks for it."""
    keys, owners = keys_of(targets, levels), (targets * np.uint32(0x9E3779B1) >> 8) % tasks
    for task in np.unique(owners).tolist():
        yield task, Candidates(keys[owners == task])


@message
class SharedPushes(NamedTuple):
    """The push with `keys[p]` has its reserves in row 2p, and its residues in row 2p + 1."""

    keys: Offsets
    vectors: Csr


def room_of_a_task(tasks: int) -> int:
    """Of many tasks, each gets more than its share, since a hub's pushes can outweigh the rest."""
    return SHARED_ENTRIES // (2 * tasks if tasks <= _FEW_TASKS else _FEW_TASKS)


def within_room(parts: Iterable[SharedPushes]) -> Iterator[SharedPushes]:
    room = SHARED_ENTRIES
    for part in parts:
        if len(part.vectors.nodes) <= room:
            room -= len(part.vectors.nodes)
            yield part


class PushIndex:
    """The pushes of all tasks, which the join looks up by their keys."""

    def __init__(self, parts: list[SharedPushes]) -> None:
        none = np.empty(0, np.int64)
        keys = np.concatenate([none, *(part.keys for part in parts)])
        sizes = np.concatenate([none, *(np.diff(part.vectors.offsets) for part in parts)])
        nodes = np.concatenate([np.empty(0, np.uint32), *(part.vectors.nodes for part in parts)])
        values = np.concatenate([np.empty(0), *(part.vectors.values for part in parts)])
        self.vectors = Csr(offsets_of(sizes), nodes, values).frozen()
        self._pushes = frozen(keys.argsort())
        self._keys = frozen(np.append(keys[self._pushes], np.iinfo(np.int64).max))

    def find(self, targets: Nodes, levels: Array) -> tuple[Array, Offsets]:
        """Which of the pushes are here, and their numbers."""
        keys = keys_of(targets, levels)
        places = self._keys.searchsorted(keys)
        is_here = self._keys[places] == keys
        return is_here, self._pushes[places[is_here]]


def push_candidates(
    request: Request, room: int, spent: Counter[str], _: int, messages: Iterable[Message]
) -> Iterator[SharedPushes]:
    """A task of the stage. It stops once its pushes have `room` entries."""
    asked = [each.keys for each in of_type(Candidates, messages)]
    keys, times = np.unique(np.concatenate([np.empty(0, np.int64), *asked]), return_counts=True)
    keys = keys[np.argsort(-times, kind="stable")]  # The most wanted first.
    with request.graph.cache.scratch() as scratch:
        kept, state = Pushes.borrowed(request, scratch), request.push_state(scratch)
        for start in range(0, len(keys), _PUSHES_AT_ONCE):
            some = keys[start:][:_PUSHES_AT_ONCE]
            wanted = (some >> _LEVEL_BITS).astype(np.uint32), some % (1 << _LEVEL_BITS)
            for places, pushes in kept.of(request, *wanted, state, spent):
                offsets = kept.vectors.offsets
                ends = np.cumsum(offsets[2 * pushes + 2] - offsets[2 * pushes])
                fit = ends.searchsorted(room, "right")
                rows = np.add.outer(2 * pushes[:fit], np.arange(2)).ravel()
                yield SharedPushes(some[places[:fit]], take_rows(kept.vectors, rows))
                if (room := room - ends[-1]) <= 0:
                    return


def work_of_pushes(
    request: Request, targets: Nodes, levels: Array, state: PushState, limit: float
) -> int:
    """The operations that the pushes take, or some number above `limit`. Nothing is kept."""
    vectors = _empty_vectors(len(targets), _ENTRIES_AT_ONCE, request.graph.nodes)
    given = request.graph.into, request.alpha, targets, levels, 0, state, vectors, _ENTRIES_AT_ONCE
    cursor, work = new_cursor(), 0
    while cursor[DONE] < len(targets) and work <= limit:
        cursor[FILLED] = 0
        checkpoint(spent := push_to_vectors(*given, cursor))
        work += spent
    return work


def _empty_vectors(pushes: int, entries: int, nodes: int) -> Csr:
    room = entries + 2 * nodes + 1  # The last push may overshoot by a whole graph.
    return Csr(np.zeros(2 * pushes + 1, np.int64), np.empty(room, np.uint32), np.empty(room))


class Pushes:
    """The pushes that a task has made. Their rows in `vectors` are as in `SharedPushes`."""

    def __init__(self, nodes: int, *_key: object) -> None:
        self.vectors = _empty_vectors(_KEPT_PUSHES, KEPT_ENTRIES, nodes)
        self._uses = np.zeros(_KEPT_PUSHES, np.int64)
        # Sorted. The last is no push's, and ends every search.
        self._keys, self._pushes = np.array([np.iinfo(np.int64).max]), np.zeros(1, np.int64)

    @staticmethod
    def borrowed(request: Request, scratch: Scratch) -> "Pushes":
        """Earlier requests' pushes serve too, if they were made with the same α and sums."""
        return scratch(Pushes, request.graph.nodes, request.alpha, request.budget.plain_terms)

    def __len__(self) -> int:
        return len(self._keys) - 1

    def of(
        self, request: Request, targets: Nodes, levels: Array, state: PushState, spent: Counter[str]
    ) -> Iterator[tuple[Offsets, Offsets]]:
        """Yields places among the distinct `targets` and their pushes, valid until the next."""
        keys = keys_of(targets, levels)
        found = self._keys.searchsorted(keys)
        is_kept = self._keys[found] == keys
        pushes, missing = self._pushes[found[is_kept]], np.flatnonzero(~is_kept)
        if len(pushes):
            self._uses[pushes] += 1
            yield np.flatnonzero(is_kept), pushes
        missing = missing[keys[missing].argsort()]
        while len(missing):
            if len(self) == _KEPT_PUSHES or self.vectors.offsets[2 * len(self)] >= KEPT_ENTRIES:
                self._drop_the_least_used()
            now = missing[: _KEPT_PUSHES - len(self)]
            pushes = self._push(request, targets[now], levels[now], state, spent)
            now, missing = missing[: len(pushes)], missing[len(pushes) :]
            places = self._keys.searchsorted(keys[now])
            self._keys = np.insert(self._keys, places, keys[now])
            self._pushes = np.insert(self._pushes, places, pushes)
            self._uses[pushes] = 0
            yield now, pushes

    def _push(
        self, request: Request, targets: Nodes, levels: Array, state: PushState, spent: Counter[str]
    ) -> Offsets:
        """Make as many of the pushes as there is room for, and return their numbers."""
        into, alpha, first, cursor = request.graph.into, request.alpha, len(self), new_cursor()
        cursor[FILLED] = self.vectors.offsets[2 * first]
        while cursor[DONE] < len(targets) and cursor[FILLED] < KEPT_ENTRIES:
            work = push_to_vectors(
                into, alpha, targets, levels, first, state, self.vectors, KEPT_ENTRIES, cursor
            )
            spent["backward_edge"] += work
            checkpoint(work)
        return np.arange(first, first + cursor[DONE])

    def _drop_the_least_used(self) -> None:
        sizes = np.diff(self.vectors.offsets[: 2 * len(self) + 1 : 2])
        order = np.argsort(-self._uses[: len(self)], kind="stable")[: _KEPT_PUSHES // 2]
        kept = np.sort(order[np.cumsum(sizes[order]) <= KEPT_ENTRIES * 3 // 4])
        keep_rows(self.vectors, np.add.outer(2 * kept, np.arange(2)).ravel())
        self._uses[: len(kept)] = (self._uses[kept] + 1) // 2
        stays = np.append(np.isin(self._pushes[:-1], kept), True)
        self._keys, self._pushes = self._keys[stays], kept.searchsorted(self._pushes[stays])
