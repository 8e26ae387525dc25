"""The audit for each kind of result, and its repetition on a published run."""

from dataclasses import replace
from functools import partial
from typing import Any

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import AuditError, InputError
from spark_ppr.io.files.inputs import Input
from spark_ppr.pipeline import manifest
from spark_ppr.pipeline.audit import Audit
from spark_ppr.pipeline.publishing import open_run
from spark_ppr.pipeline.value_audit import ValueAudit
from spark_ppr.request.values import Propagating
from spark_ppr.results.answers import Answer
from spark_ppr.settings import Settings
from spark_ppr.spark.runner import SparkRunner


def audit_of(runner: SparkRunner, answer: Answer, size: int) -> Audit:
    return (ValueAudit if isinstance(answer.request, Propagating) else Audit)(runner, answer, size)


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
    if changed := manifest.differences(published, partial(manifest.identity, request)):
        raise InputError(
            f"The input of {path} has changed since (its {', '.join(changed)}), so the run cannot "
            "be compared with it. Name a copy of the original edges with --edges."
        )
    audit = audit_of(runner, query.answer(request), size or len(published["audit"]["sources"]))
    runner.progress.begin(audit.seconds)
    return audit.check(output.rows(run_id), audit.solve())
