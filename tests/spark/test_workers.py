"""What a task leaves in its Python worker."""

import gc
import subprocess
import sys

import pyarrow as pa

from spark_ppr.spark import tasks
from tests.support import ROOT


def test_a_task_spares_the_collector_the_libraries(spark):
    def count(batches):
        list(batches)
        yield pa.record_batch([[gc.get_freeze_count()]], ["frozen"])

    counted = spark.range(0, 1, 1, 1).mapInArrow(tasks.named("count", count), "frozen long")
    assert counted.first().frozen > 100_000


def test_what_later_tasks_make_is_still_collected():
    program = """
import gc, weakref
from spark_ppr.spark.workers import settle

class Cycle: ...

settle()
cycle = Cycle()
cycle.itself, watch = cycle, weakref.ref(cycle)
settle()
del cycle
gc.collect()
import colorsys  # Imports still work without the finders.
assert watch() is None
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT).returncode == 0
