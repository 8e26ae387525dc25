"""Phase II: one backward push per candidate target, as deep as its neediest source asks."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Keyed
from spark_ppr.kernels.arrays import Csr, Rows
from spark_ppr.kernels.slices import checkpoint
from spark_ppr.kernels.sparse import take_rows
from spark_ppr.kernels.target_batches import DONE, FILLED, new_cursor, push_to_vectors
from spark_ppr.methods.adaptive.shuffle import Candidates, Partitioning, PushedPairs, groups
from spark_ppr.methods.request import Request

_MESSAGE_ENTRIES = 1 << 19


@dataclass(frozen=True)
class PushPhase:
    """Sends each block the `PushedPairs` of its sources, and passes its final `Rows` on."""

    request: Request
    tasks: Partitioning
    spent: Counter[str]

    def __call__(self, _: int, messages: Iterable[Message]) -> Iterator[Keyed]:
        candidates = []
        for each in messages:
            if isinstance(each, Candidates):
                candidates.append(each)
            elif isinstance(each, Rows) and len(each.sources):
                yield int(self.tasks.blocks_of(each.sources[:1])[0]), each
        if candidates:
            yield from self._push(Candidates(*map(np.concatenate, zip(*candidates, strict=True))))

    def _push(self, pairs: Candidates) -> Iterator[Keyed]:
        graph, alpha = self.request.graph, self.request.alpha
        keys = pairs.targets.astype(np.int64) << 8 | pairs.levels
        keys, pushes = np.unique(keys, return_inverse=True)
        order = np.argsort(pushes, kind="stable")
        sources, targets, pushes = pairs.sources[order], pairs.targets[order], pushes[order]
        requests = (keys >> 8).astype(np.uint32), keys & 255

        state, room = self.request.push_state(), _MESSAGE_ENTRIES + 2 * graph.nodes + 1
        offsets = np.zeros(2 * len(keys) + 1, np.int64)
        vectors = Csr(offsets, np.empty(room, np.uint32), np.empty(room))
        first, cursor = 0, new_cursor()
        while first < len(keys):
            cursor[FILLED] = 0
            while cursor[DONE] < len(keys) and cursor[FILLED] < _MESSAGE_ENTRIES:
                work = push_to_vectors(
                    graph.into, alpha, *requests, first, state, vectors, _MESSAGE_ENTRIES, cursor
                )
                self.spent["backward_edge"] += work
                checkpoint(work)
            end = int(cursor[DONE])
            low, high = np.searchsorted(pushes, [first, end])
            for block, chosen in groups(self.tasks.blocks_of(sources[low:high])):
                chosen = low + chosen
                needed, renumbered = np.unique(pushes[chosen] - first, return_inverse=True)
                theirs = take_rows(vectors, (2 * needed[:, None] + [0, 1]).ravel())
                yield block, PushedPairs(sources[chosen], targets[chosen], renumbered, theirs)
            first = end
