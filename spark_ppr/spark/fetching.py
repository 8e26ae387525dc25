"""Bringing held messages to the driver in bounded parts, far below spark.driver.maxResultSize."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_ppr.spark import internals
from spark_ppr.spark.actions import Actions

COLLECT_BYTES = 96 << 20


def fetched(actions: Actions, name: str, frame: DataFrame, sizes: Counter[int]) -> Iterator[Any]:
    """The rows of `frame` in order. `sizes` has the bytes of each partition."""
    if sizes.total() <= COLLECT_BYTES / 2:
        yield from actions.compute(name, frame.collect)
        return
    if max(sizes.values()) > COLLECT_BYTES:
        count = math.ceil(2 * sizes.total() / COLLECT_BYTES)
        placed = frame.withColumn("place", F.monotonically_increasing_id())
        frame = placed.repartitionByRange(count, "place").sortWithinPartitions("place")
        frame, sizes = frame.drop("place"), Counter(dict.fromkeys(range(count), COLLECT_BYTES))
    if actions.cluster.context is None:
        yield from frame.toLocalIterator()
        return
    # Not toLocalIterator, which fills the driver's heap with the parts that it has fetched.
    rdd = actions.compute(name, lambda: frame.rdd)
    for group in _groups(sizes, rdd.getNumPartitions()):
        yield from actions.compute(name, partial(internals.rows_in, rdd, group))


def _groups(sizes: Mapping[int, int], partitions: int) -> Iterator[list[int]]:
    """Runs of partitions that one job can fetch side by side."""
    group: list[int] = []
    for partition in filter(range(partitions).__contains__, sizes):
        if group and sum(sizes[each] for each in (*group, partition)) > COLLECT_BYTES:
            yield group
            group = []
        group.append(partition)
    if group:
        yield group
