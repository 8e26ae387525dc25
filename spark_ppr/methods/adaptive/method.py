"""`adaptive`: the paper's Algorithms 2 and 3, for many sources, as one dataflow.

    scout (by block of sources) ──Candidates──▶ push (by target) ──PushedPairs──▶ join (by block)

A target is pushed once for all the sources that need it, and its residues travel once to each
block of them. No row depends on how sources and targets fall into tasks.
"""

from functools import cached_property

from spark_ppr.dataflow.stages import Keyed, Stage
from spark_ppr.kernels.arrays import Rows
from spark_ppr.methods.adaptive.calibration import calibrate
from spark_ppr.methods.adaptive.halving import whole_solve
from spark_ppr.methods.adaptive.join import JoinPhase
from spark_ppr.methods.adaptive.push import PushPhase
from spark_ppr.methods.adaptive.scout import Scout, ScoutPhase
from spark_ppr.methods.adaptive.shuffle import BLOCK_ENTRIES, Partitioning
from spark_ppr.methods.adaptive.tuning import Tuning, scouting_bound, tune
from spark_ppr.methods.base import SCRATCH_BYTES_PER_NODE, Estimate, Method
from spark_ppr.methods.costs import priced
from spark_ppr.methods.request import Request

_TOO_COSTLY_TO_SAMPLE = 4e8


class Adaptive(Method):
    name = "adaptive"
    randomized = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.calibration = calibrate(request)

    def stages(self, units: range, cores: int) -> tuple[list[Stage[Keyed]], Stage[Rows]]:
        request, tuning, spent = self.request, self._tuning, self.spent
        entries = tuning.balance.private_residues + 2 * tuning.rows + 1
        tasks = Partitioning.of(units, cores, entries, tuning.pairs)
        walks = tuning.balance.walks
        return [
            Stage("scout", tasks.blocks, ScoutPhase(self._scout, tasks, walks, spent)),
            Stage("push", tasks.buckets, PushPhase(request, tasks, spent)),
        ], Stage("join", tasks.blocks, JoinPhase(request, self.calibration, walks, spent))

    @cached_property
    def _scout(self) -> Scout:
        return Scout(self.request, self.calibration)

    @cached_property
    def _tuning(self) -> Tuning:
        return tune(self._scout)

    def settings(self) -> dict[str, int]:
        walks = {"walks_per_trial": self._tuning.balance.walks, "trials": self.calibration.trials}
        scouts = {} if self.request.by_degree else {"scout_walks": self.calibration.scout_walks}
        return scouts | walks

    def estimate(self) -> Estimate:
        request, graph = self.request, self.request.graph
        if (bound := scouting_bound(request, self.calibration)) > _TOO_COSTLY_TO_SAMPLE:
            each, rows = priced(graph, walk_step=2 * bound), self.sampled_rows()
        else:
            each = self._tuning.scouting + self._tuning.balance.work
            rows = len(request.moving) * self._tuning.rows + len(request.sources)
        calls = len(request.sources) * (3 + self.calibration.trials / 2)
        work = each * len(request.moving) + priced(graph, row=3 * rows, source=calls)
        return Estimate(work, rows, SCRATCH_BYTES_PER_NODE * graph.nodes + 36 * BLOCK_ENTRIES)


def is_outclassed(request: Request) -> bool:
    """Whether another method is cheaper for sure, so that `auto` can spare the sample."""
    if request.by_degree:
        return True  # The search alone takes far more operations than the single push.
    # With more scout steps than that, the head start is a whole forward push already.
    return calibrate(request).scout_walks / request.alpha > whole_solve(request)
