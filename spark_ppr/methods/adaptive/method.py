"""`adaptive`: the paper's Algorithms 2 and 3, in three stages.

1. `scout`, by source: walks name the candidates, and how deep each must be pushed.
2. `push`, by target: each of those pushes is made once. Every executor maps the results.
3. `join`, by source: the walks of each trial meet the pushes, and the median is the score.

Sources share most of their candidates, so with many sources the first stage takes only a sample.
No row depends on that sample, or on how the sources fall into tasks.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any

from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Engine, Keyed, Stage
from spark_ppr.graph.model import Shared
from spark_ppr.kernels.arrays import Rows
from spark_ppr.methods.adaptive import push
from spark_ppr.methods.adaptive.calibration import calibrate
from spark_ppr.methods.adaptive.join import Join
from spark_ppr.methods.adaptive.pool import walks_kept
from spark_ppr.methods.adaptive.scout import Scout, Scouted
from spark_ppr.methods.adaptive.tuning import Tuning, scouting_bound, tune
from spark_ppr.methods.base import SCRATCH_BYTES_PER_NODE, Estimate, OneStage
from spark_ppr.methods.borrowing import borrow, hand_back
from spark_ppr.methods.costs import priced, whole_solve
from spark_ppr.methods.forward_search import ForwardSearch, searching
from spark_ppr.methods.request import Request
from spark_ppr.methods.sampling import spread

_TOO_COSTLY_TO_SAMPLE = 4e8
# The interpreter's work for a source, in units of a plain forward push's. Threads do not share it.
_CALLS = 8
# The first stage scouts a source for each core, or this share of all, up to a limit for each core.
_SCOUTED_SHARE, _MOST_SCOUTED = 1 / 32, 16
# In process, a lone source this quick has nothing to share or to spread, and takes one task.
_ONE_TASK_SECONDS = 0.05


class Adaptive(OneStage):
    name = "adaptive"
    stage_name = "join"
    randomized = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.calibration = calibrate(request)
        self._shared: Shared[push.PushIndex] | None = None
        # In process, the join takes over the last search of each scouting task as it stands.
        self._held: dict[int, tuple[ForwardSearch, Scouted]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": {}}

    def prepare(self, estimate: Estimate, engine: Engine) -> None:
        request, seconds = self.request, estimate.work.seconds
        _ = self._tuning, self._scout  # Before the job travels, or every task would do so again.
        is_quick = engine.shares_memory and request.is_lone and seconds < _ONE_TASK_SECONDS
        if is_quick or not len(moving := request.moving):
            return
        cores = engine.cores_for(seconds)
        each = min(max(int(len(moving) * _SCOUTED_SHARE / cores), 1), _MOST_SCOUTED)
        sample = moving[spread(len(moving), each * cores)].tolist()
        tasks = min(cores, len(sample))
        scout = partial(self._scouting, sample, tasks, cores, engine.shares_memory)
        pushing = push.PushTask(request, push.room_of_a_task(cores), self.spent)
        pushed = engine.start(Stage("scout", tasks, scout)).shuffle(Stage("push", cores, pushing))
        pushes = pushed.gather(push.SharedPushes, push.ENTRY_BYTES * pushing.room * cores)
        self._shared = Shared(push.PushIndex(list(push.within_room(pushes))))

    def _scouting(
        self,
        sample: list[int],
        tasks: int,
        pushers: int,
        holds: bool,
        task: int,
        _: Iterable[Message],
    ) -> Iterator[Keyed]:
        search = ForwardSearch(self.request, borrow(self.request))
        for source in sample[task::tasks]:
            scouted = self._scouted(search, source)
            yield from push.by_target(
                scouted.candidates, scouted.first_levels(self.calibration), pushers
            )
        if holds:
            self._held[source] = search, scouted
        else:
            hand_back(self.request, search.scratch)

    def _scouted(self, search: ForwardSearch, source: int) -> Scouted:
        scouted = self._scout(search, source, self._tuning.walks)
        self.spent["forward_edge"] += scouted.work
        self.spent.update({} if self.request.by_degree else search.walked())
        return Join(search, self.calibration, self.spent).with_walks(scouted)

    def solve(self, sources: range) -> Iterator[Rows]:
        with searching(self.request) as search:
            for source in sources:
                if held := self._held.pop(source, None):
                    yield self._joined(source, *held)
                    hand_back(self.request, held[0].scratch)
                else:
                    yield self._joined(source, search, self._scouted(search, source))

    def _joined(self, source: int, search: ForwardSearch, scouted: Scouted) -> Rows:
        if not len(scouted.candidates):
            return scouted.done
        shared = self._shared.value if self._shared else None
        join = Join(search, self.calibration, self.spent, shared)
        return Rows.joined([scouted.done, join(source, scouted)])

    @cached_property
    def _scout(self) -> Scout:
        return Scout(self.request, self.calibration)

    @cached_property
    def _tuning(self) -> Tuning:
        return self.request.planned(Tuning, tune)

    def settings(self) -> dict[str, int]:
        walks = self._tuning.walks  # With the paper's constants, about what a source will take.
        scouts = walks if self._scout.shares_walks else self.calibration.scout_walks
        trials = {"walks_per_trial": walks, "trials": self.calibration.trials}
        return trials if self.request.by_degree else {"scout_walks": scouts} | trials

    def estimate(self) -> Estimate:
        request, graph = self.request, self.request.graph
        if (bound := scouting_bound(request, self.calibration)) > _TOO_COSTLY_TO_SAMPLE:
            work = priced(graph, walk_step=2 * bound * len(request.moving))
            rows = self.sampled_rows()
        else:
            work, rows = self._tuning.work, self._tuning.rows + len(request.sources)
        calls = len(request.sources) * _CALLS * (1 + self.calibration.trials) / 2
        work += priced(graph, row=rows, source=calls)
        kept = push.ENTRY_BYTES * push.KEPT_ENTRIES + 4 * walks_kept(graph)
        return Estimate(work, rows, (SCRATCH_BYTES_PER_NODE + 4) * graph.nodes + kept)


def is_outclassed(request: Request) -> bool:
    """Whether another method is cheaper for sure, so that `auto` can spare the sample."""
    if request.by_degree:
        return True  # The search alone takes far more operations than the single push.
    # With more walks than that, the head start is most of a whole forward push already.
    return not request.pairs and calibrate(request).scout_walks > whole_solve(request)
