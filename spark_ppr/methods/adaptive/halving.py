"""The paper's halving rule, on a sample: how many walks phase III takes.

Fewer walks need deeper pushes. The number is halved while the pushes and the join still cost
less than the walks. The guarantee holds whatever comes out; only the cost depends on it.
"""

import math
from dataclasses import dataclass

import numpy as np

from spark_ppr.kernels.backward_push import deepen
from spark_ppr.kernels.push_state import TOUCHED, restart
from spark_ppr.methods.adaptive.calibration import Calibration
from spark_ppr.methods.adaptive.scout import Scouted
from spark_ppr.methods.costs import Work, priced, rounds
from spark_ppr.methods.request import Request
from spark_ppr.methods.sampling import by_importance

_SAMPLE_PAIRS = 96
# About how many sources share a task of the join, and so the residues shipped to it.
_SHARING_SOURCES = 128
_PLANNING_OPERATIONS = 300_000_000
_MOST_WALKS = 2**50


@dataclass(frozen=True)
class Balance:
    walks: int  # n_r, per trial and per unit of unsettled mass.
    work: Work  # Of phases II and III, per source.
    private_residues: float  # Entries shipped for one source alone.


def balance(request: Request, calibration: Calibration, sample: list[Scouted]) -> Balance:
    busy = [scouted for scouted in sample if len(scouted.candidates)]
    if not busy:
        # Nothing to go by, and the sources outside the sample need some number.
        return Balance(max(1, calibration.scout_walks // 2), Work(), 0.0)
    pushes = _SampledPushes(request, calibration, busy, len(sample))
    steps_per_walk = sum(scouted.mass for scouted in busy) / len(sample) / request.alpha

    def walking(walks: int) -> Work:
        return priced(request.graph, walk_step=calibration.trials * walks * steps_per_walk)

    # The first number at which no candidate needs a push at all.
    least = min(calibration.r_max(each.uppers, each.bounds, 1).min() for each in busy)
    walks = math.ceil(1 / max(least, 1 / _MOST_WALKS))
    best = Balance(walks, walking(walks), 0.0)
    while (walks := walks // 2) >= 1:
        # The paper stops once the pushes outgrow the walks. One step further may still be cheaper.
        found = pushes.cost(walks, budget=(best.work.seconds - walking(walks).seconds))
        if found is None:
            break
        best = Balance(walks, found[0] + walking(walks), found[1])
    if pushes.operations < _PLANNING_OPERATIONS or best.walks <= calibration.scout_walks:
        return best
    # The sample has used up its operations while the walks are still many. Extrapolate: pushes
    # grow as the walks shrink, until each covers the whole graph.
    graph, walks = request.graph, calibration.scout_walks
    pairs, growth = sum(len(each.candidates) for each in busy) / len(sample), best.walks / walks
    whole = priced(graph, backward_edge=pairs * whole_solve(request) / 2)
    pushing = min(whole, (best.work + walking(best.walks) * -1) * growth, key=lambda w: w.seconds)
    residues = min(best.private_residues * growth, pairs * graph.nodes)
    return Balance(walks, pushing + walking(walks), residues)


def whole_solve(request: Request) -> int:
    """The operations of solving one source or target by passes over the whole graph."""
    return rounds(request.alpha, request.epsilon) * (request.graph.arcs + request.graph.nodes)


class _SampledPushes:
    """Some of the sampled sources' candidates, chosen by how much they are likely to cost."""

    def __init__(
        self, request: Request, calibration: Calibration, busy: list[Scouted], sampled: int
    ) -> None:
        self.request, self.calibration, self.busy = request, calibration, busy
        self.state = request.push_state()
        self.operations = 0
        targets = np.concatenate([scouted.candidates for scouted in busy])
        depths = np.concatenate([scouted.uppers / scouted.bounds**2 for scouted in busy])
        offsets = request.graph.into.offsets
        importance = depths * (offsets[targets + 1] - offsets[targets] + 1)
        self.chosen, weights = by_importance(importance, _SAMPLE_PAIRS)
        self.targets, self.weights = targets[self.chosen], weights / sampled

        # A target that several sampled sources share is taken to be shared by as many of all.
        _, inverse, times = np.unique(targets, return_inverse=True, return_counts=True)
        others = (times[inverse][self.chosen] - 1) / max(sampled - 1, 1)
        self.sharing = 1 + others * (len(request.moving) - 1)
        self.known: dict[tuple[int, int], tuple[int, int]] = {}

    def cost(self, walks: int, budget: float) -> tuple[Work, float] | None:
        """The work and the private residues per source, unless they exceed `budget` seconds."""
        levels = np.concatenate([each.levels(self.calibration, walks) for each in self.busy])
        total, private = Work(), 0.0
        pairs = zip(self.targets, levels[self.chosen], self.weights, self.sharing, strict=True)
        for target, level, weight, sharing in pairs:
            edges, residues = self._push(int(target), int(level))
            total += priced(
                self.request.graph,
                backward_edge=weight * edges / sharing,
                shipped_residue=weight * residues / min(sharing, _SHARING_SOURCES),
                join_term=weight * residues * self.calibration.trials,
            )
            private += weight * residues / sharing
            if total.seconds > budget or self.operations >= _PLANNING_OPERATIONS:
                return None
        return total, private

    def _push(self, target: int, level: int) -> tuple[int, int]:
        if (target, level) not in self.known:
            restart(self.state, np.array([target], np.uint32), np.ones(1))
            limit = _PLANNING_OPERATIONS - self.operations
            for step in range(1, level + 1):
                deepen(self.request.graph.into, self.request.alpha, 0.5**step, self.state, limit)
            self.operations += self.state.work
            self.known[target, level] = self.state.work, int(self.state.sizes[TOUCHED])
        return self.known[target, level]
