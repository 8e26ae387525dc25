"""One run of the scheduled job, from its settings to a published folder."""

import contextlib
import time
from collections.abc import Iterator
from functools import cache, partial
from urllib.parse import urlsplit

from spark_ppr.base.errors import (
    AuditError,
    InputError,
    RunError,
    counted,
    duration_text,
    log,
    size_text,
)
from spark_ppr.graph.fingerprint import digest
from spark_ppr.io.files.finding import TABLE_PREFIX
from spark_ppr.io.output.destination import refuse_overlap, refuse_strangers
from spark_ppr.pipeline import audit, history, manifest, reading
from spark_ppr.pipeline.batches import Batches
from spark_ppr.pipeline.checks import Checks, Findings
from spark_ppr.pipeline.lists import Lists
from spark_ppr.pipeline.publishing import open_output
from spark_ppr.pipeline.settings import PipelineSettings, Settings
from spark_ppr.pipeline.workspace import Workspace
from spark_ppr.questions.features import Features
from spark_ppr.questions.question import Job, Question
from spark_ppr.questions.ranking import Ranking
from spark_ppr.spark import writing
from spark_ppr.spark.concurrent import ConcurrentJobs
from spark_ppr.spark.frames import count_at_rank, spark_schema
from spark_ppr.spark.runner import SparkRunner

_LARGE_ARCS = 1 << 22  # A smaller graph is planned before the workers could start.


def check(settings: Settings) -> None:
    """What can be refused before Spark starts."""
    has_lists = issubclass(settings.pipeline_query().kind, Ranking)
    if settings.checks.max_list_change is not None and not has_lists:
        raise InputError(
            "max_list_change has no effect, since propagated values are no lists. Leave it out."
        )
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
        self.series = history.Series.of(self.options.name, settings.values)
        self.overwrite = bool(settings.values.get("overwrite"))
        self.query = settings.pipeline_query()
        self.seconds: dict[str, float] = {}
        self.manifest: manifest.Manifest | None = None  # The published one, once it is checked.

        session, storage = runner.engine.session, settings.values.get("output_format", "parquet")
        self.output = open_output(session, settings.values["output"], storage)
        store, work = self.output.store, f"{self.output.path}.work"
        if self.options.work_dir:
            # A folder of our own in it, since it may hold the user's files or serve other outputs.
            store, shared = runner.engine.cluster.files.locate(self.options.work_dir)
            work = f"{shared}/spark-ppr-{digest(self.output.path.encode()).hex()[:12]}"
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
        """The checks of the published run. Earlier releases made none."""
        return (self.manifest or {}).get("checks")

    def execute(self) -> str:
        """Publish the run unless that is done, and say in a line what happened."""
        if self.output.restore(self.run_id, self.workspace):
            log.info("Restored %s, which an interrupted run had set aside.", self.folder)
        with self._timed("read"):
            question = self.runner.question(self.query)
        if isinstance(question, Ranking) and question.request.is_empty:
            raise InputError(
                "None of the named ids is in the graph, so there is nothing to publish."
            )
        identity = cache(question.identity)  # It hashes all sources.
        outcome = f"{self.folder} is published already, from the same input and options."
        if not self._is_published(identity):
            checks = self._check_input(question)
            refuse_strangers(self.output.store, self.folder, self.folder, manifest.NAME)
            for path in (self.folder, self.workspace.folder):
                self.output.store.require_writable(path)
                writing.require_reach(self.runner.engine.cluster, self.output.store, path, "a run")
            history.stored_latest(self.output)  # A foreign file is refused before the work.
            try:
                outcome = self._compute_and_publish(question, identity, checks) or outcome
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
            history.retain(self.output, self.series, keep, self.run_id, self.workspace)
        return outcome

    def _check_input(self, question: Question) -> Checks:
        """Compare with earlier runs how the inputs were read, and the size of the graph."""
        runs = history.runs_in(self.output, self.series)
        if runs:
            reading.require_same(
                history.by_time(runs)[-1], reading.of(question), self.settings.values
            )
        before = history.run_before(self.run_id, runs)
        checks = Checks(before, self.settings.checks, self.options.accept_changes)
        checks.of_inputs(question.sizes, question.schema.names[1:] * isinstance(question, Features))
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
        if published == self.manifest or self.output.is_intact(self.run_id, published):
            self.manifest = published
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
        self, question: Question, identity: manifest.Identity, checks: Checks
    ) -> str | None:
        engine, store = self.runner.engine, self.output.store
        if "run" in map(str.lower, question.schema.names):
            raise InputError(
                "The pipeline's output has a column run of its own. Rename that feature."
            )
        self.output.require_fitting(schema := spark_schema(question.schema))
        job, batches, checker, solutions = self._computed(question, identity)
        draft = self.workspace.draft()
        with self._timed("merge"):
            merged = engine.resume(batches.messages(), job.merge).frame(schema)
            count, checksum = writing.write_files(engine, merged, store, draft, "parquet")
            job.question.check_rows(count)
        with self._timed("audit"):
            try:
                findings = checker.check(self.output.parquet(draft), solutions)
            except AuditError as error:
                batches.discard()  # Or a retry would reuse what is wrong.
                raise AuditError(f"{error} Nothing is published.") from None
        graph, sources = question.problem.graph, len(question.sources)
        lists, covered, targets = None, sources, graph.nodes
        with self._timed("checks"), engine.progress.during("checking the result"):
            if isinstance(question, Ranking):
                lists = Lists(self.runner, self.output.parquet(draft))
                covered, targets = lists.count(), question.request.filter.target_count
            at_rank = partial(count_at_rank, self.output.parquet(draft))
            covered = at_rank(1) if question.top_k and not lists else covered
            short = question.short_lists(count, at_rank)
            checks.of_rows(count, covered / sources, lists, self.output)
        content = manifest.describe(job, self.settings, engine.session) | {
            "identity": identity(manifest.VERSION),
            "job": self.options.name,
            "run_id": self.run_id,
            "storage": self.output.storage,
            "reading": reading.of(question),
            "counts": {
                "nodes": graph.nodes,
                "arcs": graph.arcs,
                "sources": sources,
                "sources_with_rows": covered,
                "targets": targets,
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
        self.manifest = written
        return (
            f"Published {self.folder}: {counted(count, 'row')} for "
            f"{covered:,} of {counted(sources, 'source')}.{short} The audit's largest error is "
            f"{findings['largest_error_over_bound']:.2f} of the bound. {job.plan.guarantee}"
        )

    def _computed(
        self, question: Question, identity: manifest.Identity
    ) -> tuple[Job, Batches, audit.Audit, list[audit.Solution]]:
        """Plan the job and commit its batches, with the audit's solves and Z beside them."""
        engine, problem, wanted = self.runner.engine, question.problem, self.options.audit_sources
        checker = solving = None
        with ConcurrentJobs(engine) as beside:
            with self._timed("plan"):
                if problem.graph.arcs > _LARGE_ARCS:
                    beside.start(partial(engine.warm_up, problem.graph))
                if audit.is_surely_affordable(question):
                    checker = audit.audit_of(self.runner, question, wanted)
                    solving = beside.start(checker.solve)
                job = self.runner.job(self.query, question, audit.overhead_of(problem, wanted))
                problem.graph.cache.drop_scratch()  # Only the planner pushes on the driver.
                ours = identity(manifest.VERSION)
                batches = Batches(engine, self.workspace, job, ours, self.options.batches)
            checker = checker or audit.audit_of(self.runner, question, self._audited(job))
            log.info(
                "Method %s, in %d batches: about %s, with up to %s on disk. %s",
                job.plan.method,
                len(batches.units),
                duration_text(job.plan.estimates[job.plan.method].seconds),
                size_text(job.plan.disk_bytes),
                job.plan.guarantee,
            )
            self.workspace.begin()
            if self.options.work_dir:
                self.workspace.require_renames_to(self.output.path)
            engine.progress.begin(job.seconds + checker.seconds)
            with self._timed("batches"):
                batches.resume()
                with engine.progress.during("computing the batches"):
                    solving = solving or beside.start(checker.solve)
                    batches.start(beside)
                    beside.start(problem.solve_survival)
                    beside.finish()
        return job, batches, checker, solving.result()

    def _audited(self, job: Job) -> int:
        """How many sources the audit solves. A number that the user gave stands."""
        wanted = self.options.audit_sources
        if "audit_sources" in self.settings.values:
            return wanted
        if (size := audit.affordable(job.question.problem, wanted, job.seconds)) < wanted:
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
