"""The commands. Each checks what it can before Spark starts."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any

import typer

from spark_ppr.cli.delivery import Delivery
from spark_ppr.cli.engines import is_plainly_local, running, running_on_spark
from spark_ppr.cli.streams import printing
from spark_ppr.display.text import say
from spark_ppr.errors import InputError, counted, size_text
from spark_ppr.io.files.inputs import find_input
from spark_ppr.io.files.stores import LOCAL, LocalStore
from spark_ppr.io.output.destination import Destination
from spark_ppr.kinds import CLUSTERS, EXPLAIN, GRAPH, PAGERANK, RECOMMEND, SIMILAR
from spark_ppr.query.job import Job
from spark_ppr.query.query import Kind
from spark_ppr.query.selection import ALL
from spark_ppr.settings import OutputSettings, PipelineSettings, Settings

_SHOWN_TARGETS = 10
RunFolder = Annotated[str, typer.Argument(help="A published run: OUTPUT/run=ID.")]
_RUN_ID = typer.Option(help="Names the run, and fills in {run_id} in paths.")
Master = Annotated[str | None, typer.Option(help="Spark's master.")]
Remote = Annotated[str | None, typer.Option(help="A Spark Connect server.")]


def run(settings: Settings) -> None:
    """Personalized PageRank from some or all sources, or for given pairs."""
    if not {"output", "pairs_file"} & set(settings.values):
        settings = replace(settings, values={"top_k": _SHOWN_TARGETS, **settings.values})
    _answer(settings.scores_kind, settings)


def recommend(settings: Settings) -> None:
    """The best items that each user has not had. The sources are users: by default, all."""
    _answer(RECOMMEND, settings)


def similar_items(settings: Settings) -> None:
    """The items that are closest to each item, by their users. By default, for all items."""
    _answer(SIMILAR, settings)


def pagerank(settings: Settings) -> None:
    """Global PageRank of every node. Here epsilon defaults to 0.01 / nodes."""
    _answer(PAGERANK, settings)


def cluster(settings: Settings) -> None:
    """The community around each source of an undirected graph."""
    _answer(CLUSTERS, settings)


def propagate(settings: Settings) -> None:
    """Features or labels for every node: their mean over where the node's walks end."""
    if (kind := settings.values_kind) is None:
        raise InputError("Say what to propagate, with --features-file or --labels-file.")
    _answer(kind, settings)


def explain(settings: Settings) -> None:
    """Split each pair's score by the walk's first step. The pairs may be recommendations."""
    _answer(EXPLAIN, settings)


def _answer(kind: Kind, settings: Settings) -> None:
    if kind.graph_options.two_sided and settings.values.get("nodes_file"):
        raise InputError("Users and items without an interaction get no rows. Drop --nodes-file.")
    started, query = time.monotonic(), settings.query(kind)
    settings.note_unused_flags(kind)
    if _all_local(settings):
        Delivery(settings, None)
    with running(settings) as runner:
        delivery = Delivery(settings, runner)
        delivery.note_unused_flags(settings)
        job = runner.job(query)
        rows = delivery.deliver(runner, job)
    delivery.print(rows)
    has_sources = kind.job is Job and kind.asks_about
    scope = f" for the {counted(job.plan.sources, 'source')} asked about," if has_sources else ""
    where = "" if delivery.path in (None, "-") else f", written to {delivery.path}"
    say(
        f"{counted(rows, 'row')}{scope} by method {job.plan.method} in "
        f"{time.monotonic() - started:.1f} s{where}. {job.plan.guarantee}"
    )


def plan(settings: Settings, run_id: Annotated[str | None, _RUN_ID] = None) -> None:
    """Estimate each method's cost and show the choice, for a command or the pipeline's file."""
    is_pipeline = run_id is not None or settings.is_for_a_pipeline
    if run_id is not None:
        settings = settings.with_run_id(run_id)
    elif path := next((path for path in settings.inputs if "{run_id}" in path), None):
        raise InputError(f"The path {path} has {{run_id}} in it. Fill that in with --run-id.")
    query = settings.query(settings.pipeline_kind, ALL if is_pipeline else None)
    settings.note_unused_flags(query.kind)
    with running(settings) as runner:
        request, overhead = runner.request(query), None
        if is_pipeline:
            from spark_ppr.pipeline.audit import overhead_of

            overhead = overhead_of(request, PipelineSettings.among(settings.values).audit_sources)
        chosen = runner.plan(query, request, overhead)
    with printing():
        print(chosen)


def prepare(settings: Settings) -> None:
    """Build the graph once and save it. Every command takes the file in place of the edges."""
    query, path = settings.query(GRAPH), settings.require("output", "--output")
    overwrite = OutputSettings.among(settings.values).overwrite
    if path == "-" or path.startswith("table:"):
        raise InputError("A prepared graph is a file. Give a path as --output.")
    if _all_local(settings):
        Destination(path, LOCAL, overwrite, settings.inputs)
    with running(settings) as runner:
        destination = Destination(path, runner.reader.files, overwrite, settings.inputs)
        graph = runner.graph(query)
        destination.save_graph(graph)
    say(f"Prepared graph of {size_text(graph.size)}, written to {path}.")


def pipeline(settings: Settings, run_id: Annotated[str, _RUN_ID]) -> dict[str, Any]:
    """The scheduled job: compute in resumable batches, audit, and publish OUTPUT/run=ID."""
    from spark_ppr.pipeline.run import Run, check

    settings = settings.with_run_id(run_id)
    check(settings)
    settings.note_unused_flags(settings.pipeline_kind)
    with running_on_spark(settings) as runner:
        outcome = (job := Run(runner, settings, run_id)).execute()
    say(outcome)
    return {"checks": job.findings}


def audit(
    settings: Settings,
    run_folder: RunFolder,
    audit_sources: Annotated[int | None, typer.Option(min=1, help="How many to solve.")] = None,
    edges: Annotated[str | None, typer.Option(help="Where the run's edges are now.")] = None,
    master: Master = None,
    remote: Remote = None,
) -> None:
    """Check a published run: its checksum, and some sources against an exact solve."""
    from spark_ppr.pipeline.auditing import audit_published

    with running_on_spark(*_for_run(settings, run_folder, master, remote)) as runner:
        findings = audit_published(runner, run_folder, audit_sources, edges)
    say(
        f"The audit passed: over {counted(len(findings['sources']), 'source')}, the largest error "
        f"is {findings['largest_error_over_bound']:.2f} of the bound."
    )


def report(
    settings: Settings,
    run_folder: RunFolder,
    output: Annotated[str, typer.Option(help="The page to write.")] = "report.html",
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the page.")] = False,
    master: Master = None,
    remote: Remote = None,
) -> None:
    """Write one self-contained HTML page about a published run."""
    try:
        from spark_ppr.pipeline.report import render
    except ImportError:
        raise InputError("The report needs Matplotlib. Install the extra `report`.") from None
    if is_plainly_local(output, settings):
        Destination(output, LOCAL, overwrite)
    with running_on_spark(*_for_run(settings, run_folder, master, remote)) as runner:
        destination = Destination(output, runner.reader.files, overwrite, [run_folder])
        page = render(runner, run_folder)
        with destination.file() as local:
            local.write_text(page, encoding="utf-8")
    say(f"Report written to {output}.")


def demo(settings: Settings) -> None:
    """Run the adaptive method on a small graph, and check it against the exact answer."""
    from spark_ppr.cli.demo import run_demo

    run_demo(settings)


def _all_local(settings: Settings) -> bool:
    paths = [*settings.inputs, settings.values.get("output", "")]
    return all(is_plainly_local(path, settings) for path in paths)


def _for_run(
    settings: Settings, folder: str, master: str | None, remote: str | None
) -> tuple[Settings, bool]:
    """The settings for a command on a published run, and whether it needs Delta."""
    from spark_ppr.pipeline import manifest

    needs_delta = settings.values.get("output_format") == "delta"
    named = {"master": master, "remote": remote} if master or remote else settings.values
    settings = Settings({key: named.get(key) for key in ("master", "remote")}, settings.spark)
    if found := manifest.read(LocalStore(), folder):
        edges = found["options"]["edges"]
        with suppress(InputError):
            needs_delta = find_input(edges, LOCAL).format == "delta"
        needs_delta = needs_delta or found["storage"] == "delta"
    elif is_plainly_local(folder, settings):
        raise InputError(f"{folder} is not a published run. Name a folder OUTPUT/run=ID.")
    return settings, needs_delta
