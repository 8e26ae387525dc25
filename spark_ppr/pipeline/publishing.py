"""The runs under an output: showing one whole, reading them, and removing old ones."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from spark_ppr.errors import InputError, log
from spark_ppr.io.files.stores import Store, name_of, parent_of
from spark_ppr.pipeline import manifest
from spark_ppr.pipeline.manifest import Manifest
from spark_ppr.pipeline.workspace import Workspace
from spark_ppr.spark.hadoop import HadoopFileSystems
from spark_ppr.spark.reader import UNREADABLE


def tally(rows: DataFrame) -> tuple[int, str]:
    """How many rows there are, and a checksum that does not depend on their order."""
    hashes = F.xxhash64(*rows.columns).cast("decimal(38,0)")
    count, total = rows.select(F.count("*"), F.sum(hashes)).collect()[0]
    return count, f"{int(total or 0) % 2**64:016x}"


class Output:
    """Runs as folders of Parquet, published by a rename."""

    storage = "parquet"

    def __init__(self, session: SparkSession, store: Store, path: str) -> None:
        self.session, self.store, self.path = session, store, path

    def folder(self, run_id: str) -> str:
        return f"{self.path}/run={run_id}"

    def rows(self, run_id: str) -> DataFrame:
        return self.parquet(self.folder(run_id))

    def parquet(self, folder: str) -> DataFrame:
        reader = self.session.read.option("ignoreCorruptFiles", "false")
        return reader.parquet(self.store.pattern(folder))

    def is_taken(self, run_id: str) -> bool:
        return self.store.entry(self.folder(run_id)) is not None

    def is_intact(self, run_id: str, published: Manifest) -> bool:
        """Whether the run's rows have the count and the checksum that `published` gives."""
        try:
            return tally(self.rows(run_id)) == (published["counts"]["rows"], published["checksum"])
        except Exception as error:
            if UNREADABLE.search(str(error)) or "UNABLE_TO_INFER_SCHEMA" in str(error):
                return False
            raise

    def publish(self, draft: str, run_id: str, workspace: Workspace, overwrite: bool) -> bool:
        """Show `draft` as the run, unless its place is taken."""
        folder = self.folder(run_id)
        if overwrite and self.is_taken(run_id):
            workspace.set_aside(folder)
        try:
            return workspace.commit(draft, folder)
        finally:
            self.restore(run_id, workspace)  # Has no effect once the place is filled.

    def restore(self, run_id: str, workspace: Workspace) -> bool:
        """Put back a run that was set aside by an attempt that failed to replace it."""
        aside = workspace.last_set_aside()
        return aside is not None and self.store.move(aside, self.folder(run_id))

    def withdraw(self, run_id: str, workspace: Workspace) -> None:
        workspace.discard(self.folder(run_id))

    def history(self, job: str) -> list[Manifest]:
        """The runs that `job` published here, oldest first. A renamed copy is not one of them."""
        runs = []
        for child in self.store.children(self.path):
            try:
                found = manifest.read(self.store, child.path) if child.is_folder else None
            except InputError:
                continue
            if found and found["job"] == job and child.path == self.folder(found["run_id"]):
                runs.append(found)
        return sorted(runs, key=lambda run: str(run["published_at"]))

    def retain(self, job: str, keep: int, current: str, workspace: Workspace) -> None:
        for run in self.history(job)[:-keep]:
            if run["run_id"] != current:
                self.withdraw(run["run_id"], workspace)
                log.info("Removed the old run %s.", run["run_id"])


class DeltaOutput(Output):
    """Runs as partitions of a Delta table, published by a transaction."""

    storage = "delta"

    def rows(self, run_id: str) -> DataFrame:
        table = self.session.read.format("delta").load(self.store.uri(self.path))
        return table.where(F.col("run") == run_id).drop("run")

    def is_taken(self, run_id: str) -> bool:
        return self.store.entry(self._manifest(run_id)) is not None

    def publish(self, draft: str, run_id: str, workspace: Workspace, overwrite: bool) -> bool:
        if self.is_taken(run_id) and not overwrite:
            return False
        # Without a manifest a run counts as unpublished, and the next attempt commits it again.
        workspace.set_aside(self._manifest(run_id))
        try:
            self._replace(self.parquet(draft), run_id)
            return workspace.commit(f"{draft}/{manifest.NAME}", self._manifest(run_id))
        finally:
            self.restore(run_id, workspace)

    def restore(self, run_id: str, workspace: Workspace) -> bool:
        """Only the manifest was set aside. It holds again if the transaction did not commit."""
        if self.is_taken(run_id) or (aside := workspace.last_set_aside()) is None:
            return False
        try:
            old = manifest.read_file(self.store, aside)
        except InputError:  # It was being replaced because it is damaged.
            return False
        if old is None or not self.is_intact(run_id, old):
            return False
        return self.store.move(aside, self._manifest(run_id))

    def withdraw(self, run_id: str, workspace: Workspace) -> None:
        self._replace(self.rows(run_id).limit(0), run_id)
        self.store.remove(self._manifest(run_id))

    def _manifest(self, run_id: str) -> str:
        return f"{self.folder(run_id)}/{manifest.NAME}"

    def _replace(self, rows: DataFrame, run_id: str) -> None:
        writer = rows.withColumn("run", F.lit(run_id)).write.format("delta").partitionBy("run")
        quoted = run_id.replace("\\", "\\\\").replace("'", "\\'")
        writer = writer.option("replaceWhere", f"run = '{quoted}'").option("mergeSchema", "true")
        writer.option("partitionOverwriteMode", "static").mode("overwrite")
        writer.save(self.store.uri(self.path))


def open_output(session: SparkSession, path: str, storage: str) -> Output:
    store, full = HadoopFileSystems(session).locate(path)
    is_delta = store.is_delta_table(full)
    manifests = (store.entry(f"{child.path}/{manifest.NAME}") for child in store.children(full))
    is_parquet = storage == "delta" and not is_delta and any(manifests)
    if (is_delta and storage != "delta") or is_parquet:
        raise InputError(
            f"{path} holds runs in another format than {storage}. Choose another output."
        )
    return (DeltaOutput if storage == "delta" else Output)(session, store, full)


def open_run(session: SparkSession, path: str) -> tuple[Output, str, Manifest]:
    """The output that holds the run folder `path`, the run's id there, and its manifest."""
    store, folder = HadoopFileSystems(session).locate(path)
    found = manifest.read(store, folder)
    if found is None or not name_of(folder).startswith("run="):
        raise InputError(f"{path} is not a published run. Name a folder OUTPUT/run=ID.")
    kind = DeltaOutput if found["storage"] == "delta" else Output
    return kind(session, store, parent_of(folder)), name_of(folder).removeprefix("run="), found
