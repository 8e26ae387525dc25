"""Phase III: fresh walks from each source meet its candidates' residues. The median counts."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from spark_ppr.dataflow.messages import Message
from spark_ppr.kernels.arrays import Array, Csr, Floats, Nodes, Rows, offsets_of
from spark_ppr.kernels.slices import checkpoint
from spark_ppr.kernels.sparse import dot_rows
from spark_ppr.kernels.walks import drain
from spark_ppr.methods.adaptive.calibration import Calibration
from spark_ppr.methods.adaptive.shuffle import PushedPairs, groups
from spark_ppr.methods.forward_search import ForwardSearch
from spark_ppr.methods.request import Request


@dataclass(frozen=True)
class JoinPhase:
    """Yields all the rows of a block of sources."""

    request: Request
    calibration: Calibration
    walks: int
    spent: Counter[str]

    def __call__(self, _: int, messages: Iterable[Message]) -> Iterator[Rows]:
        found, pushed = [], []
        for each in messages:
            if isinstance(each, PushedPairs):
                pushed.append(each)
            elif isinstance(each, Rows):
                found.append(each)
        if pushed:
            sources, targets, pushes, vectors = _joined(pushed)
            search, scores = ForwardSearch(self.request), np.empty(len(sources))
            for source, own in groups(sources):
                scores[own] = self._scores(search, source, targets[own], pushes[own], vectors)
            found.append(Rows(sources, targets, scores))
        yield self.request.cut(Rows.joined(found))

    def _scores(
        self, search: ForwardSearch, source: int, targets: Nodes, pushes: Array, vectors: Csr
    ) -> Floats:
        """The certain part of each score, plus the median of the trials' samples."""
        request, plain = self.request, self.request.plain_terms
        search.begin(source, self.calibration.head_start)
        reserves, residues = 2 * pushes, 2 * pushes + 1
        met = dot_rows(vectors, reserves, search.state.residue, plain) / search.survival
        samples = np.empty((self.calibration.trials, len(targets)))
        for trial in range(len(samples)):
            distinct, unit = search.walk(self.walks, request.stream(source, "trial", trial))
            samples[trial] = unit * dot_rows(vectors, residues, search.tally.counts, plain)
            drain(search.tally, distinct, math.inf)
        terms = int((vectors.offsets[residues + 1] - vectors.offsets[residues]).sum())
        self.spent["forward_edge"] += search.state.work
        self.spent["walk_step"] += round(len(samples) * search.mass * self.walks / request.alpha)
        self.spent["join_term"] += len(samples) * terms
        checkpoint(len(samples) * terms)
        middle: Floats = np.sort(samples, axis=0)[len(samples) // 2]
        return search.settled_at(targets) + met + middle


def _joined(parts: list[PushedPairs]) -> PushedPairs:
    """All `parts` as one, with their pushes numbered through. `parts` is emptied."""
    sources, targets, pushes, stores = zip(*parts, strict=True)
    offsets, nodes, values = zip(*stores, strict=True)
    firsts = offsets_of(np.array([len(each) // 2 for each in offsets]))
    sizes = np.concatenate([np.diff(each) for each in offsets])
    vectors = Csr(offsets_of(sizes), np.concatenate(nodes), np.concatenate(values))
    numbers = np.concatenate([each + first for each, first in zip(pushes, firsts, strict=False)])
    parts.clear()
    return PushedPairs(np.concatenate(sources), np.concatenate(targets), numbers, vectors)
