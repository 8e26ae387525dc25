"""Real processes: spark-submit on executors, installs elsewhere, kills, full disks, memory caps."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
import pytest

from spark_ppr import ALL, inprocess
from tests.servers import own_mounts
from tests.support import BIN, ROOT, hub_graph, rows_of, shell, table_of

pytestmark = pytest.mark.slow
CLUSTER = "local-cluster[2,1,2048]"
FOR_EXECUTORS = {
    "SPARK_HOME": str(Path(pyspark.__file__).parent),
    "SPARK_SCALA_VERSION": "2.12" if pyspark.__version__.startswith("3") else "2.13",
}
LOOPBACK = "--conf", "spark.driver.host=127.0.0.1", "--conf", "spark.ui.enabled=false"
EDGES = table_of(hub_graph(3000, 40_000))


def expected(sources=ALL, **options):
    return rows_of(inprocess.personalized_pagerank(EDGES, sources, **options))


@pytest.fixture
def edges(tmp_path):
    pq.write_table(EDGES, tmp_path / "edges.parquet")
    return tmp_path / "edges.parquet"


def test_the_demo_runs_from_a_wheel_and_from_a_git_url(installed, tmp_path):
    assert "Largest error" in shell(installed / "bin/spark-ppr", "demo", cwd=tmp_path).stdout
    pip = installed / "bin/pip"
    shell(pip, "uninstall", "-y", "spark-ppr")
    assert shell(pip, "install", f"git+{ROOT.as_uri()}").returncode == 0
    assert "Largest error" in shell(installed / "bin/spark-ppr", "demo", cwd=tmp_path).stdout
    assert list(tmp_path.iterdir()) == []


def test_a_packed_environment_reaches_the_executors(installed, packed, edges, tmp_path):
    home = next(installed.glob("lib/*/site-packages/pyspark"))
    outcome = shell(
        *(installed / "bin/spark-submit", "--master", CLUSTER, *LOOPBACK),
        *("--properties-file", ROOT / "conf/standalone.conf"),
        *("--archives", f"{packed}#environment", "--conf", "spark.executor.memory=1g"),
        *(ROOT / "jobs/ppr.py", edges, "--source", 5, "--output", "out"),
        cwd=tmp_path,
        PATH=f"{installed}/bin:{os.environ['PATH']}",
        SPARK_HOME=str(home),
        SPARK_SCALA_VERSION="2.13",
    )
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr[-3000:]
    assert rows_of(pq.read_table(tmp_path / "out")) == expected([5])
    shutil.rmtree(home / "work", ignore_errors=True)  # Gigabytes of unpacked copies.


@pytest.mark.parametrize("fault", [None, "task", "executor"])
def test_spark_submit_on_two_executors(edges, tmp_path, fault):
    (tmp_path / "sources").write_text("".join(f"{source}\n" for source in range(60)))
    marker, method = tmp_path / "struck", "backward" if fault else "adaptive"  # For its shuffle.
    faulty = ROOT / "tests/spark/faulty_driver.py", fault, marker, "run"
    outcome = shell(
        *(BIN / "spark-submit", "--master", CLUSTER, *LOOPBACK),
        *(faulty if fault else [ROOT / "jobs/ppr.py"]),
        *(edges, "--sources-file", "sources", "--output", "out"),
        *("--method", method, "--epsilon", 1e-3),
        cwd=tmp_path,
        **FOR_EXECUTORS,
    )
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr[-3000:]
    assert marker.exists() == bool(fault)
    rows = rows_of(pq.read_table(tmp_path / "out"))
    assert rows == expected(range(60), method=method, epsilon=1e-3)


def test_a_table_that_would_go_with_the_process_is_refused(edges, tmp_path):
    job = BIN / "spark-submit", *LOOPBACK, ROOT / "jobs/ppr.py", edges, "--source", 5
    outcome = shell(*job, "--output", "table:t", "--status-file", "status", cwd=tmp_path)
    status = json.loads((tmp_path / "status").read_text())
    assert outcome.returncode == status["status"] == 2 and "in memory" in status["message"]


def test_delta_is_loaded_for_a_local_table_with_spark_home_set(edges, tmp_path):
    flags = "--all-sources", "--top-k", 1, "--epsilon", 0.01, "--output", "scores"
    shell(BIN / "spark-ppr", "run", edges, *flags, "--output-format", "delta", cwd=tmp_path)
    outcome = shell(BIN / "spark-ppr", "pagerank", "scores", cwd=tmp_path, **FOR_EXECUTORS)
    assert outcome.returncode == 0 and "(delta;" in outcome.stderr, outcome.stderr


def test_an_interrupt_ends_a_run_quietly_and_leaves_nothing(edges, tmp_path):
    driver = sys.executable, ROOT / "tests/spark/faulty_driver.py", "interrupt", tmp_path / "struck"
    command = "run", edges, "--all-sources", "--method", "backward", "--output", "out"
    outcome = shell(*driver, *command, cwd=tmp_path)
    assert (outcome.returncode, outcome.stderr.splitlines()[-1]) == (130, "Interrupted.")
    assert "Traceback" not in outcome.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["edges.parquet", "struck"]


def test_the_pipeline_survives_kill_9_at_every_turn(edges, tmp_path):
    folder = tmp_path / "out/run=a"
    arguments = ["pipeline", edges, "--output", "out", "--run-id", "a", "--batches", 3]
    arguments += ["--method", "backward", "--epsilon", 0.01]
    first, second = (expected(method="backward", epsilon=0.01, top_k=k) for k in (3, 2))

    def killed(fault, *flags):
        """Returns how many batches the run reused, which must be all that were committed."""
        committed = len(list(tmp_path.glob("out.work/a/*/batch-*")))
        driver = sys.executable, ROOT / "tests/spark/faulty_driver.py", fault, tmp_path / "struck"
        outcome = shell(*driver, *arguments, *flags, cwd=tmp_path)
        assert outcome.returncode == -signal.SIGKILL, outcome.stderr
        assert outcome.stderr.count("done already") == committed or "--overwrite" in flags
        return outcome.stderr.count("done already")

    for fault in ("driver", "before:batch-", "after:batch-", "before:run=a"):
        killed(fault, "--top-k", 3)
        assert list(tmp_path.glob("out/**/*.parquet")) == []
    assert killed("after:run=a", "--top-k", 3) == 3
    assert rows_of(pq.read_table(folder)) == first

    # Between the two renames of an overwrite, the old run is set aside, and comes back.
    assert killed("after:replaced", "--top-k", 2, "--overwrite") == 0
    outcome = shell(BIN / "spark-ppr", *arguments, "--top-k", 2, cwd=tmp_path)
    assert outcome.returncode == 2 and rows_of(pq.read_table(folder)) == first
    job = BIN / "spark-submit", *LOOPBACK, ROOT / "jobs/all_source_features.py"
    outcome = shell(*job, *arguments[1:], "--top-k", 2, "--overwrite", cwd=tmp_path)
    assert (outcome.returncode, outcome.stdout.count("done already")) == (0, 3)
    assert rows_of(pq.read_table(folder)) == second
    assert list((tmp_path / "out.work").iterdir()) == []


def in_own_mounts(script, cwd):
    """Run a shell script that may mount, without any effect on other processes."""
    return shell(*own_mounts(), "bash", "-c", script, cwd=cwd)


def test_a_full_disk_loses_nothing(edges, tmp_path):
    job = f"spark-ppr pipeline {edges} --output disk/out --epsilon 0.01 --top-k 3 --run-id"
    outcome = in_own_mounts(
        f"""mkdir disk && mount -t tmpfs -o size=4m none disk && {job} a
        head -c 9M /dev/zero > disk/ballast; truncate -s -30K disk/ballast
        {job} b; echo $? $(ls disk/out)
        rm disk/ballast && {job} b && cp -r disk/out .""",
        tmp_path,
    )
    assert outcome.stdout == "1 _latest.json run=a\n" and "Traceback" not in outcome.stderr
    assert outcome.stderr.count("No space left") == 2  # The ballast's complaint, and ours.
    for run_id in "ab":
        rows = rows_of(pq.read_table(tmp_path / f"out/run={run_id}"))
        assert rows == expected(epsilon=0.01, top_k=3)


def test_kernels_are_cached_when_nothing_but_tmp_is_writable(tmp_path):
    shutil.copytree(
        ROOT / "spark_ppr", tmp_path / "fixed/spark_ppr", ignore=lambda *_: ["__pycache__"]
    )
    (tmp_path / "tmp").mkdir()
    outcome = in_own_mounts(
        """mount --bind -o ro fixed fixed && cd fixed
        export HOME=$PWD XDG_CACHE_HOME=$PWD TMPDIR=$OLDPWD/tmp NUMBA_DEBUG_CACHE=1
        python -m spark_ppr demo --in-process > /dev/null
        python -m spark_ppr demo --in-process""",
        tmp_path,
    )
    assert f"data loaded from '{tmp_path}/tmp" in outcome.stdout, outcome.stderr
    assert "data saved" not in outcome.stdout


def test_a_graph_beyond_a_memory_cap_is_refused(tmp_path):
    ends = np.arange(150_000_000, dtype=np.int32) % 1000
    pq.write_table(pa.table({"src": ends, "dst": ends}), tmp_path / "large.parquet")
    command = "ulimit -v 3500000; spark-ppr prepare large.parquet --output graph --in-process"
    outcome = shell("bash", "-c", command, cwd=tmp_path)
    assert outcome.returncode == 2 and "memory" in outcome.stderr, outcome.stderr
    assert "Traceback" not in outcome.stderr and not (tmp_path / "graph").exists()
