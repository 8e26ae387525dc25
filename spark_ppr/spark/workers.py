"""Sparing a Python worker the upkeep that Spark repeats for every task."""

import gc
import sys
from functools import cache

import numpy as np

from spark_ppr.kernels.results.top_k import ranks


def settle() -> None:
    """A task calls this before it opens anything."""
    _freeze_the_libraries()
    # Up to Spark 4.1, each task reads its zip files' listings again, once for every finder here.
    sys.path_importer_cache.clear()


@cache
def _freeze_the_libraries() -> None:
    """Spark collects garbage after each task, and Numba and pandas take it 0.1 s to look through.

    A frozen object is still freed with its last reference.
    """
    ranks(np.zeros(1, np.uint32))  # Numba loads a third of its objects with its first kernel.
    gc.collect()
    gc.freeze()
