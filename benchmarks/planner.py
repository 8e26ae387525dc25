"""`auto` beside each method that has a chance, in process on two cores."""

from benchmarks import graphs
from benchmarks.common import TOP_K, figure, run_in_process, sources_of, table
from spark_ppr import inprocess

ALL = None
GRID = {
    "wiki-Vote": [(1, 1e-4), (100, 1e-3), (100, 1e-7), (ALL, 1e-4), (ALL, 1e-6)],
    "Slashdot": [(1, 1e-6), (100, 1e-4), (32, 1e-7), (1000, 1e-3), (500, 1e-4), (ALL, 1e-3)],
    "cnr-2000": [(10, 1e-4), (100, 1e-6), (1000, 1e-4), (10_000, 1e-3), (ALL, 1e-3)],
    "Chung–Lu": [(10, 1e-4), (300, 1e-3), (20_000, 1e-2)],
}
METHODS = ["adaptive", "backward", "power", "forward", "monte-carlo"]
# A method is timed unless its estimate is beyond this many times the time of `auto`, plus 2 s.
HOPELESS = 3
SHORT = 5  # Runs of fewer seconds are noisy, so the better of two counts.


def measure():
    rows = []
    for method in METHODS:
        run_in_process(graphs.named("wiki-Vote"), 20, method=method, epsilon=0.01)
    for name, points in GRID.items():
        graph = graphs.named(name)
        for count, epsilon in points:
            count = count or graph.num_nodes

            def seconds(method, graph=graph, count=count, epsilon=epsilon):
                runs = []
                while len(runs) < 2 and sum(run[0] for run in runs) < SHORT:
                    runs.append(run_in_process(graph, count, 2, method=method, epsilon=epsilon)[:2])
                return min(runs, key=lambda run: run[0])

            auto, job = seconds("auto")
            plan = inprocess.plan(graph, sources_of(graph, count), epsilon=epsilon, top_k=TOP_K)
            rivals = [m for m in METHODS if plan.estimates[m].seconds < HOPELESS * auto + 2]
            rivals += ["backward"] * (count >= 10_000 and "backward" not in rivals)
            times = {method: seconds(method)[0] for method in rivals}
            cells = [figure(times[method]) if method in times else "" for method in METHODS]
            choice = f"{figure(auto)} ({job.plan.method})"
            loss = f"{auto / min(times.values(), default=auto):.1f}×"
            rows.append((name, f"{count:,}", f"{epsilon:.0e}", *cells, choice, loss))
    methods = "|".join(f"`{method}`" for method in METHODS)
    return table(f"Seconds|Sources|ε|{methods}|`auto`|Over the best", rows)
