"""Writing rows from the executors, and checking that they can be read back."""

from collections.abc import Callable
from typing import Any

from pyspark.sql import Column, DataFrame, Observation
from pyspark.sql import functions as F

from spark_ppr.errors import InputError
from spark_ppr.io.files.stores import LocalStore, Store
from spark_ppr.io.output.destination import require_same
from spark_ppr.spark.engine import Spark

Tally = tuple[int, str]  # How many rows, and a checksum that does not depend on their order.


def _sums(columns: list[str]) -> list[Column]:
    hashes = F.xxhash64(*columns).cast("decimal(38,0)")
    return [F.count(F.lit(1)).alias("rows"), F.sum(hashes).cast("string").alias("hashes")]


def _tally(sums: Any) -> Tally:
    return sums["rows"], f"{int(sums['hashes'] or 0) % 2**64:016x}"


def tally(rows: DataFrame, columns: list[str] | None = None) -> Tally:
    return _tally(rows.select(*_sums(columns or rows.columns)).collect()[0])


def reaches(engine: Spark, store: Store, path: str) -> bool:
    return not isinstance(store, LocalStore) or engine.shares_folder_of(path)


def require_reach(engine: Spark, store: Store, path: str, what: str) -> None:
    if not reaches(engine, store, path):
        raise InputError(
            f"{path} is on this machine's disk, which the executors do not share, and {what} is "
            "written by them. Use a shared folder, or a URI such as hdfs:// or s3a://."
        )


def write_files(
    engine: Spark, rows: DataFrame, store: Store, path: str, kind: str, **options: str
) -> Tally:
    """Write `rows` to the fresh folder `path`. Raises unless they read back the same."""
    # JSON does not keep every type of id to the bit.
    ids = ("source", "target", "node", "user", "item") if kind == "json" else ()
    columns = [name for name in rows.columns if name not in ids]

    def write() -> Tally:
        observation = Observation()
        writer = rows.observe(observation, *_sums(columns)).write.format(kind).options(**options)
        writer.save(store.uri(path), mode="overwrite")
        return _tally(observation.get)

    computed = engine.compute("computing", write)
    reader = engine.session.read.format(kind).schema(rows.schema)
    stored = tally(reader.option("ignoreCorruptFiles", "false").load(store.pattern(path)), columns)
    require_same(path, computed[0], stored[0], computed == stored)
    return stored


def write_table(engine: Spark, rows: DataFrame, name: str, kind: str, overwrite: bool) -> int:
    def write(rows: DataFrame) -> DataFrame:
        rows.write.saveAsTable(name, kind, "overwrite" if overwrite else "error")
        return engine.session.table(name)

    return _committed(engine, rows, f"table:{name}", write)


def write_delta(engine: Spark, rows: DataFrame, uri: str, overwrite: bool) -> int:
    def write(rows: DataFrame) -> DataFrame:
        writer = rows.write.option("overwriteSchema", "true")
        writer.save(uri, "delta", "overwrite" if overwrite else "error")
        return engine.session.read.format("delta").load(uri)

    return _committed(engine, rows, uri, write)


def _committed(
    engine: Spark, rows: DataFrame, name: str, write: Callable[[DataFrame], DataFrame]
) -> int:
    """For Delta and catalogs, whose commit is the publishing. `write` returns what is stored."""
    rows = engine.persisted(rows)
    try:
        computed, stored = tally(rows), tally(engine.compute("writing", lambda: write(rows)))
    finally:
        rows.unpersist()
    require_same(name, computed[0], stored[0], computed == stored)
    return computed[0]
