"""What a run of the adaptive method will cost, and how many walks it takes, from a few sources."""

from dataclasses import dataclass

from spark_ppr.methods.adaptive.calibration import Calibration
from spark_ppr.methods.adaptive.halving import Balance, balance, whole_solve
from spark_ppr.methods.adaptive.scout import Scout
from spark_ppr.methods.costs import Work, priced
from spark_ppr.methods.forward_search import NO_HEAD_START, ForwardSearch
from spark_ppr.methods.request import Request

# Up to this many sources are scouted, within this many operations.
_SAMPLE_SOURCES = 6
_SAMPLE_OPERATIONS = 6e7


@dataclass(frozen=True)
class Tuning:
    balance: Balance
    scouting: Work  # Per source, with the head start that phase III repeats.
    pairs: float  # Per source.
    rows: float


def scouting_bound(request: Request, calibration: Calibration) -> float:
    """About the most operations that scouting one source can take."""
    steps, passes = calibration.scout_walks / request.alpha, whole_solve(request)
    if request.by_degree:
        return min(1000 * steps, passes)
    return steps if calibration.head_start == NO_HEAD_START else min(steps, passes / 2)


def tune(scout: Scout) -> Tuning:
    request, calibration, search = scout.request, scout.calibration, ForwardSearch(scout.request)
    affordable = int(_SAMPLE_OPERATIONS / scouting_bound(request, calibration))
    sources = request.sample(min(max(affordable, 2), _SAMPLE_SOURCES))
    sample = [scout(search, source) for source in sources]
    scouting = Work()
    for each in sample:
        pushes = 2 if len(each.candidates) and not request.by_degree else 1
        scouting += priced(request.graph, walk_step=each.steps, forward_edge=each.pushed * pushes)
    each_source = 1 / max(len(sample), 1)
    pairs = sum(len(each.candidates) for each in sample) * each_source
    rows = pairs + sum(len(each.done.scores) for each in sample) * each_source
    return Tuning(balance(request, calibration, sample), scouting * each_source, pairs, rows)
