"""A driver with a fault: faulty_driver.py FAULT MARKER ARGUMENTS... The fault happens once."""

import os
import signal
import sys

from spark_ppr.cli.main import main
from spark_ppr.io.files.stores import LocalStore
from spark_ppr.spark import datasets, tasks
from spark_ppr.spark.hadoop import HadoopStore

fault, marker, *arguments = sys.argv[1:]


def die_around_a_rename(kind, when, word):
    """At a rename to a name with `word` in it. A word with a slash may be anywhere in the path."""
    move = kind.move

    def deadly(store, path, to):
        is_the_one = (
            word in (to if "/" in word else to.rpartition("/")[2]) and "replaced" not in path
        )
        if is_the_one and when == "before":
            os.kill(os.getpid(), signal.SIGKILL)
        moved = move(store, path, to)
        if is_the_one:
            os.kill(os.getpid(), signal.SIGKILL)
        return moved

    kind.move = deadly


def disturb_a_task():
    """Midway through, a task fails, kills its executor, or kills or interrupts the driver."""
    driver, kind, path = os.getpid(), fault, marker

    def disturbed(framing, *given):
        import psutil

        for batch in tasks.Framing.shuffled(framing, *given):
            yield batch
            if not os.path.exists(path):
                open(path, "w").close()
                if kind == "task":
                    raise RuntimeError("a passing fault")
                parents = psutil.Process().parents()
                executor = next(each.pid for each in parents if each.name() == "java")
                sent = signal.SIGINT if kind == "interrupt" else signal.SIGKILL
                os.kill(executor if kind == "executor" else driver, sent)

    datasets.Framing = type("Disturbed", (tasks.Framing,), {"shuffled": disturbed})


if ":" in fault:
    for kind in (LocalStore, HadoopStore):
        die_around_a_rename(kind, *fault.split(":"))
else:
    disturb_a_task()
main(arguments)
