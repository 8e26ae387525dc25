"""`forward`: forward push until the mass left unsettled is within the bound. A baseline."""

from collections.abc import Iterator

from spark_ppr.kernels.arrays import Rows
from spark_ppr.methods.base import BySource
from spark_ppr.methods.forward_search import searching


class Forward(BySource):
    name = "forward"

    def solve(self, sources: range) -> Iterator[Rows]:
        with searching(self.request) as search:
            for source in sources:
                search.push_down_to(source, self.request.budget.strictest_bound / 2)
                self.spent["forward_edge"] += search.state.work
                yield self.request.worth_keeping(Rows.of(source, *search.settled()))
