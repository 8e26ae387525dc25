"""Phase II, the stage `push`: the backward push of each candidate, as a task keyed by its target.

A push depends on its target and level alone. So where it is made, and whether it is kept, changes
no score: the join makes by itself any push that this stage did not foresee or had no room for.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_ppr.dataflow.messages import Message, message
from spark_ppr.dataflow.stages import Keyed, of_type
from spark_ppr.graph.scratch import Scratch
from spark_ppr.kernels.arrays import Array, Csr, Nodes, Offsets, frozen, offsets_of
from spark_ppr.kernels.join import keep_rows, take_rows
from spark_ppr.kernels.pushes.state import PushState
from spark_ppr.kernels.pushes.target_batches import DONE, FILLED, new_cursor, push_to_vectors
from spark_ppr.kernels.slices import checkpoint
from spark_ppr.methods.borrowing import borrowed
from spark_ppr.methods.request import Request

KEPT_ENTRIES = 1 << 23  # By one task, for its own sources.
SHARED_ENTRIES = 1 << 24  # In the file that all tasks of the join map.
_FEW_TASKS = 4  # Up to so many share half of that, which Spark fetches in one job.
ENTRY_BYTES = 12
_KEPT_PUSHES = 1 << 15
_LEVEL_BITS = 6
_PUSHES_AT_ONCE = 64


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


@dataclass(frozen=True)
class PushTask:
    request: Request
    room: int  # Entries, for this task.
    spent: Counter[str]

    def __call__(self, _: int, messages: Iterable[Message]) -> Iterator[SharedPushes]:
        asked = [each.keys for each in of_type(Candidates, messages)]
        keys, times = np.unique(np.concatenate([np.empty(0, np.int64), *asked]), return_counts=True)
        keys, room = keys[np.argsort(-times, kind="stable")], self.room  # The most wanted first.
        with borrowed(self.request) as scratch:
            kept, state = Pushes.of_scratch(scratch), scratch.push_state()
            for start in range(0, len(keys), _PUSHES_AT_ONCE):
                some = keys[start:][:_PUSHES_AT_ONCE]
                wanted = (some >> _LEVEL_BITS).astype(np.uint32), some % (1 << _LEVEL_BITS)
                for places, pushes in kept.of(self.request, *wanted, state, self.spent):
                    offsets = kept.vectors.offsets
                    ends = np.cumsum(offsets[2 * pushes + 2] - offsets[2 * pushes])
                    fit = ends.searchsorted(room, "right")
                    rows = np.add.outer(2 * pushes[:fit], np.arange(2)).ravel()
                    yield SharedPushes(some[places[:fit]], take_rows(kept.vectors, rows))
                    if (room := room - ends[-1]) <= 0:
                        return


class Pushes:
    """The pushes that a task has made. Their rows in `vectors` are as in `SharedPushes`."""

    def __init__(self, nodes: int) -> None:
        room = KEPT_ENTRIES + 2 * nodes + 1
        offsets = np.zeros(2 * _KEPT_PUSHES + 1, np.int64)
        self.vectors = Csr(offsets, np.empty(room, np.uint32), np.empty(room))
        self._uses = np.zeros(_KEPT_PUSHES, np.int64)
        # Sorted. The last is no push's, and ends every search.
        self._keys, self._pushes = np.array([np.iinfo(np.int64).max]), np.zeros(1, np.int64)

    @staticmethod
    def of_scratch(scratch: Scratch) -> "Pushes":
        return scratch.part(Pushes, lambda: Pushes(scratch.nodes))

    def __len__(self) -> int:
        return len(self._keys) - 1

    def of(
        self, request: Request, targets: Nodes, levels: Array, state: PushState, spent: Counter[str]
    ) -> Iterator[tuple[Offsets, Offsets]]:
        """Some places among the distinct `targets`, and their pushes, until the next such pair."""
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
        """As many as there is room for."""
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
