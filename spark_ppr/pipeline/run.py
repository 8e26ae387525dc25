"""One run of the scheduled job, from its settings to a published folder."""

import contextlib
import time
from collections.abc import Iterator
from functools import cache, partial
from urllib.parse import urlsplit

from spark_ppr.errors import (
    AuditError,
    InputError,
    RunError,
    counted,
    duration_text,
    log,
    size_text,
)
from spark_ppr.io.files.inputs import TABLE_PREFIX
from spark_ppr.io.output.destination import refuse_overlap
from spark_ppr.pipeline import history, manifest, reading
from spark_ppr.pipeline.audit import Audit, overhead_of
from spark_ppr.pipeline.auditing import audit_of
from spark_ppr.pipeline.batches import Batches
from spark_ppr.pipeline.checks import Checks, Findings
from spark_ppr.pipeline.lists import Lists
from spark_ppr.pipeline.publishing import open_output
from spark_ppr.pipeline.workspace import Workspace
from spark_ppr.query.job import Job
from spark_ppr.request.model import Request
from spark_ppr.request.values import Propagating
from spark_ppr.settings import PipelineSettings, Settings
from spark_ppr.spark import writing
from spark_ppr.spark.concurrent import ConcurrentJobs
from spark_ppr.spark.frames import spark_schema
from spark_ppr.spark.runner import SparkRunner

_LARGE_ARCS = 1 << 22  # A smaller graph is planned before the workers could start.


def check(settings: Settings) -> None:
    """What can be refused before Spark starts."""
    settings.pipeline_query()
    output = settings.require("output", "--output")
    if output == "-" or output.startswith(TABLE_PREFIX):
        raise InputError("The pipeline's output must be a folder or a URI.")
    if settings.values.get("output_format", "parquet") not in ("parquet", "delta"):
        raise InputError("The pipeline's output_format must be 'parquet' or 'delta'.")
    if settings.values.get("in_process"):
        raise InputError("The pipeline runs on Spark. Remove in_process from its settings.")


def _system_of(path: str) -> tuple[str, ...]:
    """The scheme and the host or bucket."""
    return urlsplit(path)[:2]


class Run:
    def __init__(self, runner: SparkRunner, settings: Settings, run_id: str) -> None:
        self.runner, self.settings, self.run_id = runner, settings, run_id
        self.options = PipelineSettings.among(settings.values)
        self.overwrite = bool(settings.values.get("overwrite"))
        self.query = settings.pipeline_query()
        self.seconds: dict[str, float] = {}
        self._checked: manifest.Manifest | None = None

        session, storage = runner.engine.session, settings.values.get("output_format", "parquet")
        self.output = open_output(session, settings.values["output"], storage)
        store, work = self.output.store, f"{self.output.path}.work"
        if self.options.work_dir:
            # A folder of our own in it, since it may hold the user's files or serve other outputs.
            store, shared = runner.engine.cluster.files.locate(self.options.work_dir)
            work = f"{shared}/spark-ppr-{manifest.digest(self.output.path.encode())[:12]}"
        if _system_of(work) != _system_of(self.output.path) or work.startswith(
            f"{self.output.path}/"
        ):
            raise InputError(
                "work_dir must be on the output's file system, and outside the output."
            )
        self.folder = self.output.folder(run_id)
        self.workspace = Workspace(store, work, run_id)
        for path in (self.folder, self.workspace.folder):
            refuse_overlap(path, settings.inputs, runner.reader.files)

    @property
    def findings(self) -> Findings | None:
        """Of the checks of the run that is published. Earlier releases made none."""
        return (self._checked or {}).get("checks")

    def execute(self) -> str:
        """Publish the run unless that is done, and say in a line what happened."""
        if self.output.restore(self.run_id, self.workspace):
            log.info("Restored %s, which an interrupted run had set aside.", self.folder)
        with self._timed("read"):
            request = self.runner.request(self.query)
        identity = cache(partial(manifest.identity, request))  # It hashes all sources.
        outcome = f"{self.folder} is published already, from the same input and options."
        if not self._is_published(identity):
            checks = self._check_input(request)
            for path in (self.folder, self.workspace.folder):
                self.output.store.require_writable(path)
                writing.require_reach(self.runner.engine.cluster, self.output.store, path, "a run")
            try:
                outcome = self._compute_and_publish(request, identity, checks) or outcome
            except Exception:
                # A twin that finishes first clears the workspace from under this run.
                if not self._is_published(identity):
                    raise
            finally:
                with contextlib.suppress(OSError):
                    self.workspace.abandon()
        if not self._is_published(identity):
            raise RunError(f"Another run took {self.folder} meanwhile. Run again to replace it.")
        self.workspace.clear(self.folder)
        history.name_the_latest(self.output)
        if keep := self.options.keep_runs:
            history.retain(self.output, self.options.name, keep, self.run_id, self.workspace)
        return outcome

    def _check_input(self, request: Request) -> Checks:
        """Compare with earlier runs how the inputs were read, and the size of the graph."""
        runs, reader = history.runs_in(self.output, self.options.name), self.runner.reader
        for last in history.by_time(runs)[-1:]:
            now = reading.of(reader, request.graph)
            reading.require_same(last, now, reader.doubts, self.settings.values)
        before = history.run_before(self.run_id, runs)
        checks = Checks(before, self.settings.checks, self.options.accept_changes)
        checks.of_graph(request)
        return checks

    def _is_published(self, identity: manifest.Identity) -> bool:
        """Whether this very run is there. Anything else there is an error without `overwrite`."""
        if not self.output.is_taken(self.run_id):
            return False
        try:
            published = manifest.read(self.output.store, self.folder)
        except InputError:
            if not self.overwrite:
                raise
            return False
        changed = manifest.differences(published, identity) if published else []
        if published and "epsilon" not in {*self.settings.values, *published["identity"]}:
            # Release 0.2.0 kept recommend's epsilon at 1e-4, whatever the reset probability.
            changed = [key for key in changed if key != "epsilon"]
        if published and not changed:
            return self._is_whole(published)
        if self.overwrite:
            return False
        what = f"differs from this run in: {', '.join(changed)}" if published else "has no manifest"
        raise InputError(
            f"{self.folder} exists and {what}. Use another run id, or pass --overwrite."
        )

    def _is_whole(self, published: manifest.Manifest) -> bool:
        """Whether the rows are those that the manifest counts. Each manifest is checked once."""
        if published == self._checked or self.output.is_intact(self.run_id, published):
            self._checked = published
            return True
        # Where publishing takes many steps, a killed attempt or a twin can have left it so.
        self.overwrite = self.overwrite or not self.output.store.renames_atomically
        if not self.overwrite:
            raise InputError(
                f"The rows in {self.folder} have changed since it was published. Pass --overwrite "
                "to compute them again."
            )
        return False

    def _compute_and_publish(
        self, request: Request, identity: manifest.Identity, checks: Checks
    ) -> str | None:
        engine, store = self.runner.engine, self.output.store
        with self._timed("plan"), ConcurrentJobs(engine) as jobs:
            if request.graph.arcs > _LARGE_ARCS:
                jobs.start(partial(engine.warm_up, request.graph))
            overhead = overhead_of(request, self.options.audit_sources)
            job = self.runner.job(self.query, request, overhead)
            request.graph.cache.drop_scratch()  # Only the planner pushes on the driver.
            ours = identity(manifest.VERSION)
            batches = Batches(engine, self.workspace, job, ours, self.options.batches)
            _ = request.survival
            jobs.finish()
        checker = audit_of(self.runner, job.answer, self._audited(job))
        cost = job.plan.estimates[job.plan.method]
        log.info(
            "Method %s, in %d batches: about %s, with up to %s on disk. %s",
            job.plan.method,
            len(batches.units),
            duration_text(cost.seconds),
            size_text(job.plan.disk_bytes),
            job.plan.guarantee,
        )
        if "run" in map(str.lower, job.answer.schema.names):
            raise InputError(
                "The pipeline's output has a column run of its own. Rename that feature."
            )
        self.output.require_fitting(schema := spark_schema(job.answer.schema))
        self.workspace.begin()
        if self.options.work_dir:
            self.workspace.require_renames_to(self.output.path)
        engine.progress.begin(job.seconds + checker.seconds)
        with self._timed("batches"), ConcurrentJobs(engine) as jobs:
            batches.resume()
            with engine.progress.during("computing the batches"):
                solving = jobs.start(checker.solve)
                batches.start(jobs)
                jobs.finish()
        draft = self.workspace.draft()
        with self._timed("merge"):
            merged = engine.resume(batches.messages(), job.merge).frame(schema)
            count, checksum = writing.write_files(engine, merged, store, draft, "parquet")
            job.check_rows(count)
        with self._timed("audit"):
            try:
                findings = checker.check(self.output.parquet(draft), solving.result())
            except AuditError as error:
                batches.discard()  # Or a retry would reuse what is wrong.
                raise AuditError(f"{error} Nothing is published.") from None
        with self._timed("checks"), engine.progress.during("checking the result"):
            has_lists, sources = not isinstance(request, Propagating), len(request.sources)
            lists = Lists(self.runner, self.output.parquet(draft)) if has_lists else None
            covered = lists.count() if lists else sources
            checks.of_rows(count, covered / sources, lists, self.output)

        content = manifest.describe(job, self.query.kind, self.settings, engine.session) | {
            "identity": ours,
            "job": self.options.name,
            "run_id": self.run_id,
            "storage": self.output.storage,
            "reading": reading.of(self.runner.reader, request.graph),
            "counts": {
                "nodes": request.graph.nodes,
                "arcs": request.graph.arcs,
                "sources": sources,
                "sources_with_rows": covered,
                "targets": request.filter.target_count,
                "rows": count,
                "batches": len(batches.units),
                "reused_batches": batches.reused,
            },
            "checksum": checksum,
            "audit": findings,
            "checks": checks.findings,
            "seconds": self.seconds,
        }
        store.write(f"{draft}/{manifest.NAME}", manifest.encoded(content))
        written = manifest.read(store, draft)
        if not self.output.publish(draft, self.run_id, self.workspace, self.overwrite):
            return None
        self._checked = written
        return (
            f"Published {self.folder}: {counted(count, 'row')} for "
            f"{covered:,} of {counted(sources, 'source')}. The audit's largest error is "
            f"{findings['largest_error_over_bound']:.2f} of the bound. {job.plan.guarantee}"
        )

    def _audited(self, job: Job) -> int:
        """How many sources the audit solves. A number that the user gave stands."""
        wanted = self.options.audit_sources
        if "audit_sources" in self.settings.values:
            return wanted
        if (size := Audit.affordable(job.request, wanted, job.seconds)) < wanted:
            log.info(
                "The audit solves %s, since more would cost more than the job.",
                counted(size, "source"),
            )
        return size

    @contextlib.contextmanager
    def _timed(self, step: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self.seconds[step] = round(time.monotonic() - started, 3)
