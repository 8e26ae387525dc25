"""What the planner asks about each method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from spark_ppr.methods.base import Method
from spark_ppr.planning.costs import Work
from spark_ppr.planning.sampling import Sampler
from spark_ppr.request.model import Request
from spark_ppr.results.merging import Merging

PUSH_BYTES_PER_NODE = 12
ROW_BYTES = 28


@dataclass(frozen=True)
class Estimate:
    work: Work
    rows: float  # Before the top-k cut.
    task_memory: float
    # For a method by target: the rows that go through a shuffle to be merged,
    moved_rows: float = 0.0
    # and the part of `work` that `Method.prepared` does.
    ahead: Work = Work()  # noqa: RUF009 (frozen)
    most_tasks: int | None = None  # That can run at once, if not one for each source or target.
    row_bytes: float = ROW_BYTES

    def merging(self, request: Request, by_target: bool) -> Merging:
        """Rows by target are always merged. A pipeline merges the stored rows of any method."""
        kept = min(self.rows, len(request.sources) * request.filter.top_k)
        rows, unit = (self.moved_rows, request.budget.score_unit) if by_target else (kept, 0.0)
        return Merging(request, max(rows, request.filter.pair_count), unit)


class Estimator(ABC):
    """Probes what one method would cost for one request. The chosen one then builds its method."""

    method: ClassVar[type[Method]]

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, self.request, self.graph = sampler, sampler.request, sampler.request.graph

    @abstractmethod
    def estimate(self) -> Estimate:
        """The cost, from a bounded sample that depends on the request alone."""

    def refined(self, seconds: float, is_likely: bool) -> Estimate | None:
        """A better estimate for about `seconds` of one core, or more if it is likely to run."""
        return None

    def can_win(self) -> bool:
        """False if another method is cheaper for sure, so that `auto` can spare the sample."""
        return True

    def pace(self) -> float:
        """This machine's time over the estimate, by a clock. No choice may depend on it."""
        return 1.0

    def guarantee(self) -> str:
        budget, epsilon = self.request.budget, self.request.solver.epsilon
        bound = f"{epsilon:g}" + (" times its target's degree" * budget.by_degree)
        if budget.by_degree and epsilon * self.graph.least_degree < budget.floor:
            bound += f" (or {budget.floor:.2g}, if that is more)"
        chance = f", except with probability {budget.delta:.2g}" if self.method.randomized else ""
        return f"Every score is within {bound} of the exact one{chance}."

    def most_rows(self) -> float:
        keep = self.request.filter
        return len(self.request.sources) * min(keep.top_k, keep.target_count)

    def remedies(self, is_too_slow: bool) -> str:
        """What else than a larger epsilon helps a job that is too slow, or has too many rows."""
        auto = "" if self.request.solver.method == "auto" else "leave the method to 'auto', "
        if is_too_slow:
            return f"{auto}ask for fewer sources or targets, or add cores"
        return f"{auto}set top_k, or ask for fewer sources or targets"

    def build(self, estimate: Estimate) -> Method:
        return self.method(self.request)
