"""Choosing a method by its estimated operations, and refusing what could not finish."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from spark_ppr.config.options import ScoreOptions, SolverOptions
from spark_ppr.display.tables import html_paragraph, html_table
from spark_ppr.errors import InputError, counted, duration_text, size_text
from spark_ppr.graph.cache import per_graph
from spark_ppr.graph.model import CsrGraph
from spark_ppr.planning import baselines
from spark_ppr.planning.adaptive import AdaptiveEstimator
from spark_ppr.planning.backward import BackwardEstimator
from spark_ppr.planning.base import ROW_BYTES, Estimate, Estimator
from spark_ppr.planning.costs import Overhead, priced
from spark_ppr.planning.propagation import PropagationEstimator
from spark_ppr.planning.sampling import Sampler
from spark_ppr.request.budget import rounds
from spark_ppr.request.model import Request
from spark_ppr.request.values import Propagating

# Below this, looking for a cheaper method costs more than it saves. A lone source's plan is kept.
_LEAST_SECONDS, _LEAST_SECONDS_ALONE = 0.1, 0.001
_LOOKING = 16  # What estimating the other methods costs, in backward pushes of every edge.
# Within this factor of the best, a closer look is worth this share of its seconds, up to a limit.
_CLOSE, _STAKE, _MOST_LOOKING = 6, 0.05, 2.0
_LIKELY = 2  # Within this factor of the best, a method may do a part of its work to learn more.
_UNRIVALLED_STAKE = 1 / 150  # Without a rival, a closer look only improves the plan's figures.
_ROUND_OVERHEAD = 100_000
_MOST_HOURS = 6
_SAVED_BYTES_PER_ROW = 16  # In Parquet, with numbers for ids.
_TIMED_SECONDS = 15  # A longer job's time is scaled to the speed of this machine.
_SURE_ROOM = 1e6  # Asking how much there is takes longer than a small query.
_HEADER = "method", "operations", "rows", "task memory", "time"
Room = Callable[[], float]
Estimates = dict[str, Estimate]


@dataclass(frozen=True)
class Cost:
    """One method's estimated cost. The time is for all that follows the reading of the graph."""

    operations: float
    rows: float
    task_memory_bytes: float
    seconds: float


@dataclass(frozen=True)
class Plan:
    """The chosen `method`, its `guarantee`, and the `estimates` of the methods by name."""

    method: str
    guarantee: str
    sources: int
    graph_bytes: int
    estimates: dict[str, Cost] = field(repr=False)
    refusal: str | None = None  # Why a run without `force` would be refused.
    shuffle_bytes: float = 0.0  # That the chosen method sends to be merged by source.
    disk_bytes: float = 0.0  # Of a pipeline at its peak: batches, their shuffle, and the result.

    def __str__(self) -> str:
        line = "{:<14} {:>10} {:>9} {:>12} {:>10}".format
        lines = [line(f"  {_HEADER[0]}", *_HEADER[1:])]
        lines += [line(f"{'*' if x[0] == self.method else ' '} {x[0]}", *x[1:]) for x in self._rows]
        return "\n".join([*lines, *self._remarks])

    def _repr_html_(self) -> str:
        rows = ((x[0] + " (chosen)" * (x[0] == self.method), *x[1:]) for x in self._rows)
        return html_table(rows, _HEADER) + "".join(map(html_paragraph, self._remarks))

    @property
    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (
                name,
                f"{cost.operations:.1e}",
                f"{cost.rows:.1e}",
                size_text(cost.task_memory_bytes),
                duration_text(cost.seconds),
            )
            for name, cost in self.estimates.items()
        ]

    @property
    def _remarks(self) -> list[str]:
        remarks = [
            f"Method {self.method} for {counted(self.sources, 'source')}; the graph takes "
            f"{size_text(self.graph_bytes)} on each host. {self.guarantee}"
        ]
        if self.shuffle_bytes:
            remarks.append(
                f"It shuffles about {size_text(self.shuffle_bytes)}. As a pipeline it keeps up to "
                f"{size_text(self.disk_bytes)} on disk, with the result."
            )
        return [*remarks, self.refusal] if self.refusal else remarks


def choose(
    request: Request, cores: int, room: Room, overhead: Overhead, compare_all: bool = False
) -> tuple[Estimator, Estimate, Plan]:
    """The estimator of the method for `request`. The choice depends on nothing else.

    `cores` and `overhead` only turn work into time. `room` gives the bytes free for the result.
    """
    if request.is_lone:
        kind, estimates = _typical_plan(request.graph, request.solver, request.scores, compare_all)
        chosen = kind(Sampler(request))
    else:
        chosen, estimates = _compare(Sampler(request), compare_all)
    method, estimate = chosen.method, estimates[chosen.method.name]
    cost = _cost(chosen, method.name, estimate, cores, Overhead(), 1.0)
    refusal = _refusal(chosen, cost, estimate.row_bytes, cores, room)
    pace = chosen.pace() if estimate.work.seconds > _TIMED_SECONDS and not refusal else 1.0
    costs = {name: _cost(chosen, name, x, cores, overhead, pace) for name, x in estimates.items()}
    # A pipeline stores the rows of any method, and then shuffles them.
    rows = estimate.moved_rows if method.by_target else cost.rows
    packed = float(rows * estimate.merging(request, method.by_target).bytes_per_row)
    moved = (
        packed * method.by_target,
        2 * packed + cost.rows * (estimate.row_bytes - _SAVED_BYTES_PER_ROW),
    )
    given = chosen.guarantee(), len(request.sources), request.graph.size, costs, refusal
    return chosen, estimate, Plan(method.name, *given, *moved)


def has_a_choice(request: Request) -> bool:
    """Whether the method is left to the estimates."""
    is_open = not (request.dense or isinstance(request, Propagating))
    return is_open and request.solver.method == "auto"


@per_graph
def _typical_plan(
    graph: CsrGraph, solver: SolverOptions, scores: ScoreOptions, compare_all: bool
) -> tuple[type[Estimator], Estimates]:
    chosen, estimates = _compare(Sampler.typical(graph, solver, scores), compare_all)
    return type(chosen), estimates


def _compare(sampler: Sampler, compare_all: bool) -> tuple[Estimator, Estimates]:
    _refuse_endless_walks(request := sampler.request)
    asked = "power" if request.dense and request.solver.method == "auto" else request.solver.method
    looking = priced(request.graph, backward_edge=_LOOKING * request.graph.arcs).seconds
    enough = _LEAST_SECONDS_ALONE if request.is_lone else max(_LEAST_SECONDS, looking)
    estimates: Estimates = {}
    rivals: list[Estimator] = []

    def seconds(estimator: Estimator) -> float:
        return estimates[estimator.method.name].work.seconds

    for estimator in (kind(sampler) for kind in _by_promise(request)):
        is_open = min(map(seconds, rivals), default=math.inf) > enough
        name = estimator.method.name
        if competes := (is_open and estimator.can_win()) if asked == "auto" else name == asked:
            rivals.append(estimator)
        if competes or compare_all:
            estimates[name] = estimator.estimate()
    least = min(map(seconds, rivals))
    close = [estimator for estimator in rivals if seconds(estimator) < _CLOSE * least]
    stake = min(least * (_STAKE if len(close) > 1 else _UNRIVALLED_STAKE), _MOST_LOOKING)
    for estimator in close:
        if refined := estimator.refined(stake, seconds(estimator) < _LIKELY * least):
            estimates[estimator.method.name] = refined
    return min(rivals, key=seconds), estimates


def _by_promise(request: Request) -> list[type[Estimator]]:
    """All methods. Power comes early because it is the quickest to estimate, and to compile."""
    if isinstance(request, Propagating):
        return [PropagationEstimator]
    power, forward = baselines.PowerEstimator, baselines.ForwardEstimator
    main: list[type[Estimator]] = [power, AdaptiveEstimator, BackwardEstimator, forward]
    if request.budget.by_degree:
        main = [baselines.DegreePushEstimator, power, forward, AdaptiveEstimator]
    elif request.filter.targets is not None or len(request.sources) == request.graph.nodes:
        main = [power, BackwardEstimator, AdaptiveEstimator, forward]
    return [*main, baselines.MonteCarloEstimator]


def _refuse_endless_walks(request: Request) -> None:
    """With a tiny reset probability, even the estimates would not end."""
    steps = rounds(request.alpha, request.budget.epsilon)
    work = priced(request.graph, forward_edge=steps * (request.graph.arcs + _ROUND_OVERHEAD))
    if work.seconds > _MOST_HOURS * 3600 and not request.solver.force:
        raise InputError(
            f"At reset_probability={request.alpha:g}, walks must be followed for {steps:,} steps, "
            "which could not finish. Raise it. To run anyway, pass force=True (--force)."
        )


def _cost(
    chosen: Estimator, name: str, estimate: Estimate, cores: int, overhead: Overhead, pace: float
) -> Cost:
    request = chosen.request
    keep, sources, targets = request.filter, len(request.sources), request.filter.target_count
    rows = keep.pair_count or min(estimate.rows, chosen.most_rows())
    by_target = name == "backward" and not request.budget.by_degree
    busy = max(1, min(cores, estimate.most_tasks or (targets if by_target else sources)))
    seconds = pace * (estimate.work.seconds + overhead.shared)
    seconds += overhead.row * rows * math.sqrt(estimate.row_bytes / ROW_BYTES)
    seconds = overhead.serial + (seconds + overhead.moved_row * estimate.moved_rows) / busy
    return Cost(*map(float, (estimate.work.operations, rows, estimate.task_memory, seconds)))


def _refusal(chosen: Estimator, cost: Cost, row_bytes: float, cores: int, room: Room) -> str | None:
    if is_too_slow := cost.seconds > _MOST_HOURS * 3600:
        problem = f"take about {duration_text(cost.seconds)} on {counted(cores, 'core')}"
    elif (size := cost.rows * row_bytes) > _SURE_ROOM and size > (free := room()):
        problem = f"give about {cost.rows:.1e} rows ({size_text(size)})"
        problem += f", with room for {size_text(free)}"
    else:
        return None
    return (
        f"With method '{chosen.method.name}' at epsilon={chosen.request.solver.epsilon:g}, this "
        f"would {problem}. Raise epsilon, {chosen.remedies(is_too_slow)}. To run it anyway, pass "
        "force=True (--force)."
    )
