"""Checking a result against exact solves of some of its sources."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import AuditError, InputError, shown
from spark_ppr.graph.exact import ExactSolver, errors_of
from spark_ppr.graph.ids import plain, positions, public_type
from spark_ppr.graph.sides import Side
from spark_ppr.io.files.inputs import Input
from spark_ppr.methods.request import Request
from spark_ppr.pipeline import manifest
from spark_ppr.pipeline.publishing import open_run
from spark_ppr.query.settings import Settings
from spark_ppr.spark.runner import SparkRunner

_EXACT_SHARE = 1e-3  # Of the bound: how exact the exact solve is.


def audit(runner: SparkRunner, request: Request, rows: DataFrame, size: int) -> dict[str, Any]:
    """The errors of `size` sources, as shares of their bound. Raises if any exceeds it."""
    sample = request.sample(size) or list(range(min(size, len(request.sources))))
    names, rows = request.sources.names.take(sample), as_scores(rows)
    sampled = runner.engine.from_arrow(pa.table({"source": names.cast(public_type(names.type))}))
    chosen = rows.join(F.broadcast(sampled), on="source", how="semi")
    table = runner.reader.collect(chosen, list(range(len(rows.columns))))
    table = table.rename_columns(rows.columns)
    owners = positions(names, plain(table["source"]))
    solver = ExactSolver(request.graph.into, request.alpha)
    findings: list[dict[str, Any]] = []
    for place, source in enumerate(sample):
        own = table.filter(pa.array(owners == place))
        name = names[place].as_py()
        try:
            share = _largest_share(request, solver, source, own)
        except AuditError as error:
            raise AuditError(f"The audit failed: for source {shown(name)}, {error}.") from None
        findings.append({"source": str(name), "rows": own.num_rows, "error_over_bound": share})
    largest = max(finding["error_over_bound"] for finding in findings)
    return {"largest_error_over_bound": largest, "sources": findings}


def as_scores(rows: DataFrame) -> DataFrame:
    """Recommendations under the names of the scores that they are."""
    return rows.withColumnsRenamed({"user": "source", "item": "target"})


def _largest_share(request: Request, solver: ExactSolver, source: int, own: pa.Table) -> float:
    graph, options = request.graph, request.scores
    seeds, weights = request.sources.seeds_of(source)
    wanted = np.ones(graph.nodes, np.bool_) if request.targets is None else request.targets.copy()
    if options.exclude_neighbors:
        for seed in seeds.tolist():
            neighbors = graph.out.rows(range(seed, seed + 1)).nodes
            wanted[neighbors[neighbors != seed]] = False
    if options.exclude_source:
        wanted[seeds] = False

    side = request.items or Side(graph.ids)
    targets, scores = side.positions(plain(own["target"])), own["ppr"].to_numpy()
    if (targets < 0).any() or not wanted[targets].all() or len(np.unique(targets)) < len(targets):
        raise AuditError("a target is repeated, unknown or excluded")
    if options.top_k:
        ranks = own["rank"].to_numpy()[np.lexsort((targets, -scores))]
        if not np.array_equal(ranks, np.arange(1, len(own) + 1)[: options.top_k]):
            raise AuditError("the ranks do not follow the scores")

    tolerance = _EXACT_SHARE * request.strictest_bound
    exact = solver.scores(seeds, weights, tolerance)
    errors = np.where(wanted, errors_of(exact, targets, scores, options.top_k), 0)
    degrees = graph.degrees if request.by_degree else 1.0
    bounds = np.maximum(request.solver.epsilon * degrees, request.floor)
    shares = np.nan_to_num(errors / (bounds + tolerance), nan=np.inf)
    worst = int(np.argmax(shares))
    if shares[worst] > 1:
        target = shown(side.ids[worst - side.first].as_py())
        raise AuditError(f"target {target} is off by {shares[worst]:.3g} times the bound")
    return float(shares[worst])


def audit_published(
    runner: SparkRunner, path: str, size: int | None, edges: str | None
) -> dict[str, Any]:
    output, run_id, published = open_run(runner.engine.session, path)
    if not output.is_intact(run_id, published):
        raise AuditError(
            f"The audit failed: the rows in {path} have changed since it was published."
        )
    settings = Settings({**published["options"], **({"edges": edges} if edges else {})}, {})
    query = settings.pipeline_query()
    found = runner.reader.resolved(query.edges)
    if isinstance(found, Input) and found.format == "prepared":
        unneeded = {*GraphOptions.names(), "nodes"}
        query = replace(
            query, options={k: v for k, v in query.options.items() if k not in unneeded}
        )
    request = runner.request(query)
    if changed := manifest.differences(published, request):
        raise InputError(
            f"The input of {path} has changed since (its {', '.join(changed)}), so the run cannot "
            "be compared with it. Name a copy of the original edges with --edges."
        )
    return audit(runner, request, output.rows(run_id), size or len(published["audit"]["sources"]))
