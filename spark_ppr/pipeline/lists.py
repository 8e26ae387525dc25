"""The rows of a run as a list for each source: how many lists there are, and a sample of them."""

from functools import cached_property

import pyarrow as pa
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from spark_ppr.graph.ids import is_text, plain, public_type
from spark_ppr.results.answers import ends_among
from spark_ppr.spark.frames import from_arrow
from spark_ppr.spark.runner import SparkRunner

TopLists = dict[str, list[tuple[str, float]]]  # Each source's targets and scores, best first.
_SAMPLE_SOURCES, _DEEPEST_RANK = 500, 100


def as_scores(rows: DataFrame) -> DataFrame:
    """Recommendations and similar items, under the names of the scores that they are."""
    ends = ends_among(rows.columns)
    assert ends
    return rows.withColumnRenamed(ends[0], "source").withColumnRenamed(ends[1], "target")


def rows_of(runner: SparkRunner, rows: DataFrame, key: str, ids: pa.Array) -> DataFrame:
    """Those with one of a few `ids` in the column `key`."""
    if pa.types.is_integer(ids.type) or is_text(ids.type):
        # Parquet's statistics then rule out most of the files.
        return rows.where(F.col(key).isin(ids.to_pylist()))
    wanted = from_arrow(runner.engine, pa.table({key: ids.cast(public_type(ids.type))}))
    return rows.join(F.broadcast(wanted), key, "semi")


class Lists:
    def __init__(self, runner: SparkRunner, rows: DataFrame) -> None:
        self.runner, self.rows = runner, as_scores(rows)

    def count(self) -> int:
        """Of the sources that have a row."""
        return self._sources().count()

    def count_targets(self) -> int:
        return self.rows.select("target").distinct().count()

    @cached_property
    def sample(self) -> TopLists:
        """Chosen by a hash of the id, so that runs mostly sample the same sources."""
        return self._of(self._sampled_sources)

    def novelty(self, before: "Lists") -> list[float]:
        """For each sampled list, the share that is new. All is, if the source had no list."""
        ids, types = self._sampled_sources, dict(self.rows.dtypes)
        if dict(before.rows.dtypes)["source"] != types["source"]:
            as_ours = F.expr(f"try_cast(source as {types['source']})")
            is_simple = pa.types.is_integer(ids.type) or is_text(ids.type)
            rows = before.rows.withColumn("source", as_ours) if is_simple else self.rows.limit(0)
            before = Lists(self.runner, rows)
        old, shares = before._of(ids), []
        for source, entries in self.sample.items():
            had = {target for target, _ in old.get(source, [])}
            shares.append(sum(target not in had for target, _ in entries) / len(entries))
        return shares

    def _sources(self) -> DataFrame:
        if "rank" in self.rows.columns:  # That spares a shuffle.
            return self.rows.where(F.col("rank") == 1).select("source")
        return self.rows.select("source").distinct()

    @cached_property
    def _sampled_sources(self) -> pa.Array:
        first = self._sources().orderBy(F.xxhash64("source")).limit(_SAMPLE_SOURCES)
        return plain(self._collected(first).column(0))

    def _of(self, sources: pa.Array) -> TopLists:
        score = "score" if "score" in self.rows.columns else "ppr"
        place = F.row_number().over(Window.partitionBy("source").orderBy(F.desc(score), "target"))
        rows = rows_of(self.runner, self.rows, "source", sources)
        ranked = rows.select("source", "target", "ppr", place.alias("place"))
        top = self._collected(ranked.where(F.col("place") <= _DEEPEST_RANK))
        lists: TopLists = {}
        columns = top.sort_by(top.column_names[-1]).to_pydict().values()
        for source, target, ppr, _ in zip(*columns, strict=True):
            lists.setdefault(str(source), []).append((str(target), ppr))
        return dict(sorted(lists.items()))

    def _collected(self, rows: DataFrame) -> pa.Table:
        return self.runner.reader.collect(rows, list(range(len(rows.columns))))
