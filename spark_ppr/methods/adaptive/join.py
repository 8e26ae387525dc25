"""Phase III, the stage `join`: a source's walks meet its candidates' reserves and residues."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spark_ppr.kernels.arrays import Array, Csr, Floats, Nodes, Offsets, Rows
from spark_ppr.kernels.join import dot_rows
from spark_ppr.kernels.slices import checkpoint
from spark_ppr.methods.adaptive.push import Pushes, PushIndex
from spark_ppr.methods.adaptive.scout import Calibration, Scouted
from spark_ppr.methods.forward_search import ForwardSearch


@dataclass(frozen=True)
class Join:
    search: ForwardSearch
    calibration: Calibration
    spent: Counter[str]
    shared: PushIndex | None = None

    def __call__(self, source: int, scouted: Scouted) -> Rows:
        """The candidates' scores: what is settled, plus the median of the trials."""
        search, calibration = self.search, self.calibration
        levels = scouted.first_levels(calibration)
        rests = np.empty((calibration.trials, len(levels)))
        for trial in range(len(rests)):
            if trial or not scouted.is_a_trial:
                search.walk(scouted.walks, search.request.stream(source, "trial", trial))
                self.spent.update(search.walked())
            rests[trial] = self._trial(scouted, levels)
        rests.sort(axis=0)
        middle = np.maximum(rests[len(rests) // 2], scouted.lowers)
        return Rows.of(source, scouted.candidates, scouted.settled + middle)

    def _trial(self, scouted: Scouted, levels: Array) -> Floats:
        """Estimates of what is not settled. `levels` rise until each is within its bound."""
        rests, left = np.empty(len(levels)), np.arange(len(levels))
        last = scouted.levels(np.zeros(len(levels)))
        while len(left):
            certain, sums, squares, largest = self._meet(scouted.candidates[left], levels[left])
            most = scouted.mass * largest
            rests[left] = certain + np.minimum(sums / scouted.walks, most)
            errors = np.minimum(self.calibration.errors(squares, largest, scouted.walks), most)
            excess = errors / scouted.bounds[left]
            is_open = (excess > 1) & (levels[left] < last[left])
            if len(left := left[is_open]):
                excess = excess[is_open]
                deeper = scouted.levels(largest[is_open] / (excess * np.sqrt(excess)), left)
                levels[left] = np.maximum(deeper, levels[left] + 1)
        return rests

    def _meet(self, targets: Nodes, levels: Array) -> Floats:
        """The reserves times the head start's residues, and `dot_rows` of residues and walks."""
        search, found = self.search, np.empty((4, len(targets)))
        plain = search.request.budget.plain_terms
        for places, pushes, vectors in self._pushes(targets, levels):
            found[0, places] = dot_rows(vectors, 2 * pushes, search.state.residue, plain)[0]
            found[1:, places] = dot_rows(vectors, 2 * pushes + 1, search.tally.counts, plain)
            terms = int((vectors.offsets[2 * pushes + 2] - vectors.offsets[2 * pushes]).sum())
            self.spent["join_term"] += terms
            checkpoint(terms)
        found[0] /= search.survival
        return found

    def _pushes(self, targets: Nodes, levels: Array) -> Iterator[tuple[Offsets, Offsets, Csr]]:
        """Places among `targets`, and their pushes in some vectors: the shared ones, or our own."""
        search, missing = self.search, np.arange(len(targets))
        if self.shared:
            is_shared, pushes = self.shared.find(targets, levels)
            yield missing[is_shared], pushes, self.shared.vectors
            if not len(missing := missing[~is_shared]):
                return
        own = Pushes.borrowed(search.request, search.scratch)
        state, restore = search.backward_state()
        given = search.request, targets[missing], levels[missing], state, self.spent
        for places, pushes in own.of(*given):
            restore()
            # Read-only like the shared ones, or Numba would compile the join twice.
            yield missing[places], pushes, Csr._make(x.view() for x in own.vectors).frozen()
