"""Spark's Python daemon, whose workers note the seconds that they spend in backward pushes."""

import os
import time

from pyspark import daemon

from spark_ppr.methods.backward import pushing


def timed(kernel):
    def call(*arguments):
        started = time.perf_counter()
        result = kernel(*arguments)
        with open(os.environ["SPARK_PPR_PUSH_SECONDS"], "a") as log:
            print(time.perf_counter() - started, file=log)
        return result

    return call


if __name__ == "__main__":
    for name in ("sparse_reserves", "dense_reserves"):
        setattr(pushing, name, timed(getattr(pushing, name)))
    os.nice(19)  # On a cluster, the workers take no cores from the driver.
    daemon.manager()
