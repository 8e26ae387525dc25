"""`backward` for error="degree": one push from the source itself.

On an undirected graph π(s,t)/d(t) = π(t,s)/d(s). A backward push from residues σ(s)/d(s) to
r_max = ε·Z(σ) therefore gives every π(σ,t)/d(t) to within ε, in O(1/ε) operations. Its residues are
kept times their degree, which makes it a forward push, and keeps a faint node's from overflowing.
"""

from collections.abc import Iterator

from spark_ppr.kernels.arrays import Rows
from spark_ppr.methods.base import BySource
from spark_ppr.methods.forward_search import searching


class DegreePush(BySource):
    name = "backward"

    def solve(self, sources: range) -> Iterator[Rows]:
        with searching(self.request) as search:
            for source in sources:
                search.push_by_degree(source, self.request.budget.epsilon)
                self.spent["forward_edge"] += search.state.work
                yield Rows.of(source, *search.settled())
