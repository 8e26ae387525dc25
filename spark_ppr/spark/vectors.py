"""Scores as `pyspark.ml` vectors, built without a Python call per row."""

import numpy as np
import pyarrow as pa
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructField, StructType

from spark_ppr.graph.ids import distinct
from spark_ppr.spark.runner import SparkRunner


def by_source(
    runner: SparkRunner, scores: DataFrame, ids: pa.Array | None
) -> tuple[DataFrame, DataFrame]:
    if ids is None:
        ids = distinct(runner.reader.collect(scores.select("target").distinct(), [0]).column(0))
    index = indexed(runner, ids, "target")
    stranger = F.raise_error("A target is not in the graph. Give the graph that was scored.")
    placed = scores.join(index, on="target", how="left")
    placed = placed.withColumn("index", F.coalesce("index", stranger.cast("int")))
    features = sparse_vector(F.col("entries"), len(ids)).alias("features")
    return entries_by(placed, "source").select("source", features), index


def indexed(runner: SparkRunner, ids: pa.Array, name: str) -> DataFrame:
    places = np.arange(len(ids), dtype=np.int32)
    return runner.engine.from_arrow(pa.table({"index": places, name: ids}))


def entries_by(scores: DataFrame, key: str) -> DataFrame:
    """For each `key`, its (`index`, `ppr`) in order of index."""
    entries = F.sort_array(F.collect_list(F.struct("index", "ppr")))
    return scores.groupBy(key).agg(entries.alias("entries"))


def sparse_vector(entries: Column, size: int) -> Column:
    """Spark casts no struct to a vector, but parses one from JSON, which keeps doubles exact."""
    fields = F.struct(
        F.lit(0).alias("type"),
        F.lit(size).alias("size"),
        F.coalesce(entries["index"], F.array().cast("array<int>")).alias("indices"),
        F.coalesce(entries["ppr"], F.array().cast("array<double>")).alias("values"),
    )
    schema = StructType([StructField("vector", VectorUDT())])
    return F.from_json(F.to_json(F.struct(fields.alias("vector"))), schema)["vector"]
