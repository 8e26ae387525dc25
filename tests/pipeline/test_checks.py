"""A run beside the one before it: what is recorded, what is held back, and what stays."""

import json
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_ppr import ALL, InputError, inprocess, publish
from spark_ppr.base.errors import CheckError
from spark_ppr.io.files.stores import LocalStore
from spark_ppr.pipeline import history
from spark_ppr.pipeline.checks import Checks
from spark_ppr.pipeline.lists import Lists
from spark_ppr.pipeline.publishing import Output
from spark_ppr.pipeline.settings import CheckLimits
from spark_ppr.pipeline.workspace import Workspace
from spark_ppr.spark.runner import SparkRunner
from tests.support import ROOT, hub_graph, rows_of

USUAL = hub_graph(100, 600)
OPTIONS = {"top_k": 3, "epsilon": 1e-3, "exclude_source": True, "method": "backward"}


@pytest.fixture
def night(spark, cli, tmp_path, monkeypatch):
    """Run a night's job on `edges`. The outcome has the status file as `told`."""
    monkeypatch.chdir(tmp_path)
    keys = {"edges": "{run_id}.graph", "output": "out", "batches": 1, **OPTIONS}
    config = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
    limits = "[checks]\nmax_size_change = 0.3\nmin_coverage = 0.5\nmax_list_change = 0.4\n"
    (tmp_path / "job.toml").write_text(config + limits)

    def run(run_id, edges, *flags):
        inprocess.prepare(edges).save(f"{run_id}.graph", overwrite=True)
        given = "--config", "job.toml", "--run-id", run_id, "--status-file", "status"
        outcome = cli("pipeline", *given, *flags)
        outcome.told = json.loads((tmp_path / "status").read_text())
        return outcome

    return run


def lists_of(edges):
    lists = {}
    for source, target, *_ in rows_of(inprocess.personalized_pagerank(edges, ALL, **OPTIONS)):
        lists.setdefault(source, set()).add(target)
    return lists


def test_a_week_of_nights(night, cli, tmp_path):
    first, old = night("9", USUAL), lists_of(USUAL)
    assert f"for {len(old)} of 100 sources" in first.err and len(old) < 100
    assert first.told["run_id"] == "9" and first.told["checks"]["compared_with"] is None

    thin = night("10", USUAL[:18])
    assert thin.status == thin.told["status"] == 3 and thin.told["run_id"] == "10"
    assert "max_size_change is 0.3" in thin.err and "Batch" not in thin.err
    assert thin.told["checks"]["figures"]["nodes"]["before"] == 100
    assert not (tmp_path / "out.work/10").exists()

    mixed_up = [(start, end * 7 % 100) for start, end in USUAL]
    new, held = lists_of(mixed_up), night("10", mixed_up)
    shares = [len(own - old.get(source, set())) / len(own) for source, own in new.items()]
    figures = held.told["checks"]["figures"]
    assert figures["list_change"]["now"] == pytest.approx(sum(shares) / len(shares))
    assert figures["coverage"]["before"] == len(old) / 100
    assert held.status == 3 and "max_list_change is 0.4" in held.err
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["_latest.json", "run=9"]

    accepted = night("10", mixed_up, "--accept-changes")
    manifest = json.loads((tmp_path / "out/run=10/_manifest.json").read_text())
    assert manifest["counts"]["reused_batches"] == 1 and "Accepted: Since run 9" in accepted.err
    assert manifest["checks"] == accepted.told["checks"] == held.told["checks"]
    assert json.loads((tmp_path / "out/_latest.json").read_text())["run_id"] == "10"
    assert night("10", mixed_up).told["checks"] == manifest["checks"]

    assert cli("report", "out/run=10").status == 0
    page = (tmp_path / "report.html").read_text()
    assert "Accepted: Since run 9" in page and f"{100 * sum(shares) / len(shares):.1f}%" in page
    assert f"Empty lists</th><td>{manifest['counts']['sources'] - len(new)} of" in page


def checked(limits, nodes=100, rows=100, coverage=1.0):
    before = {"run_id": "a", "counts": dict.fromkeys(["nodes", "arcs", "rows"], 100)}
    checks = Checks(before, CheckLimits(**limits), are_accepted=False)
    checks.of_inputs({"nodes": nodes, "arcs": 100}, [])
    checks.of_rows(rows, coverage, None, None)
    return checks.findings


def test_without_any_limit_a_fall_to_under_half_stops_the_run():
    for figure in ({"nodes": 50}, {"nodes": 200}):
        assert len(checked({}, **figure)["warnings"]) == 1
    assert checked({}, nodes=51, rows=199)["warnings"] == []
    for figure in ({"nodes": 49}, {"rows": 0}):
        with pytest.raises(CheckError, match=r"Since run a, .* went from 100 to"):
            checked({}, **figure)
    assert checked({"max_size_change": 0.9}, nodes=10)["exceeded"] == []


def test_a_limit_itself_is_within_bounds():
    limits = {"max_size_change": 0.25, "min_coverage": 0.5}
    assert checked(limits, 75, 125, 0.5)["exceeded"] == []
    for figure in ({"nodes": 74}, {"nodes": 126}, {"rows": 126}, {"coverage": 0.49}):
        with pytest.raises(CheckError, match="--accept-changes"):
            checked(limits, **figure)


def test_lists_are_compared_across_types_of_id_and_a_new_source_is_all_new(spark):
    def lists(rows, kind):
        schema = f"user {kind}, item {kind}, ppr double"
        return Lists(SparkRunner(spark), spark.createDataFrame(rows, schema))

    now = lists([(1, 7, 0.5), (1, 8, 0.4), (2, 7, 0.5)], "int")
    assert now.novelty(lists([("1", "7", 0.5), ("x", "7", 0.5)], "string")) == [0.5, 1]


def test_a_run_before_that_cannot_be_read_fails_only_a_limit_on_the_lists(spark, tmp_path):
    (tmp_path / "run=a").mkdir()
    (tmp_path / "run=a/part-0.parquet").write_text("not what it was")
    pq.write_table(pa.table({"source": [1], "target": [2], "ppr": [0.5]}), tmp_path / "new")
    output = Output(spark, LocalStore(), str(tmp_path))
    lists = Lists(SparkRunner(spark), output.parquet(f"{tmp_path}/new"))
    before = {"run_id": "a", "counts": {"rows": 1}, "identity": {}}
    (lenient := Checks(before, CheckLimits(), False)).of_rows(1, 1.0, lists, output)
    assert "No lists can be read from run a" in lenient.findings["warnings"][0]
    with pytest.raises(CheckError, match="No lists can be read"):
        Checks(before, CheckLimits(max_list_change=1), False).of_rows(1, 1.0, lists, output)


@pytest.fixture
def published(tmp_path):
    """Publish the manifest of a released run under another id, and keep two runs."""
    output = Output(None, LocalStore(), str(tmp_path / "out"))
    content = json.loads((ROOT / "tests/fixtures/run=version-1/_manifest.json").read_text())
    clock = iter(range(1000, 2000))

    def publish(run_id, job="nightly"):
        own = content | {"run_id": run_id, "job": job, "published_at": str(next(clock))}
        output.store.write(f"{output.folder(run_id)}/_manifest.json", json.dumps(own).encode())
        history.name_the_latest(output)
        history.retain(
            output,
            history.series_of(own),
            2,
            run_id,
            Workspace(output.store, f"{tmp_path}/work", run_id),
        )
        return [run["run_id"] for run in history.runs_in(output)]

    return publish


def test_a_backfill_destroys_nothing(published, tmp_path):
    for run_id in ("day9", "day10"):
        published(run_id)
    assert published("day11") == ["day10", "day11"]
    for run_id in ("day1", "day2"):
        published(run_id)
    assert published("day3") == ["day2", "day3", "day10", "day11"]
    published("day4", "other")
    latest = json.loads((tmp_path / "out/_latest.json").read_text())
    assert (latest["run_id"], latest["by_job"]) == ("day11", {"nightly": "day11", "other": "day4"})


def test_a_run_with_an_id_of_another_form_is_the_latest_only_until_the_next(published, tmp_path):
    for run_id, expected in (
        ("2026-12-20", "2026-12-20"),
        ("test", "test"),
        ("2026-12-21", "2026-12-21"),
        ("2026-12-01", "2026-12-21"),
        ("2026-12-22", "2026-12-22"),
    ):
        kept = published(run_id)
        assert json.loads((tmp_path / "out/_latest.json").read_text())["run_id"] == expected
    assert kept == ["2026-12-01", "2026-12-21", "2026-12-22"]


def test_a_backfill_is_compared_with_the_run_before_it_by_id():
    runs = [{"run_id": each} for each in ("2026-9-30", "2026-10-02", "2026-10-03")]
    assert history.run_before("2026-10-01", runs) is history.run_before("2026-10-02", runs)
    assert history.run_before("2026-10-01", runs) is runs[0]
    assert history.run_before("2026-9-1", runs) is None


@pytest.mark.parametrize("content", [b"mine", b'{"run_id": "7"}', b"\xff\xfe"])
def test_somebody_elses_latest_is_refused_before_the_work(night, tmp_path, content):
    LocalStore().write(path := f"{tmp_path}/out/_latest.json", content)
    refused = night("1", USUAL)
    assert refused.status == 2 and "not written by spark-ppr" in refused.err
    assert [each.name for each in tmp_path.glob("out*/*")] == ["_latest.json"]
    assert LocalStore().read(path) == content


def test_somebody_elses_latest_that_appears_meanwhile_stays(published, tmp_path):
    LocalStore().write(path := f"{tmp_path}/out/_latest.json", b"mine")
    with pytest.raises(InputError, match="not written by spark-ppr"):
        published("a")
    assert LocalStore().read(path) == b"mine"


def test_a_limit_that_cannot_guard_a_run_is_refused_before_it_reads(tmp_path):
    run = partial(publish, tmp_path / "missing", tmp_path / "out", "1", labels={1: "x"})
    with pytest.raises(InputError, match="pass checks="):
        run(max_list_change=1)
    with pytest.raises(InputError, match="max_list_change has no effect"):
        run(checks={"max_list_change": 1})


def test_the_latest_is_replaced_through_hadoop_too(spark, tmp_path, remote):
    store, root = SparkRunner(spark).reader.files.locate(remote)
    for content in (b"first", b"second"):
        store.replace(f"{root}/_latest.json", content)
    assert [(x.name, store.read(x.path)) for x in store.children(root)] == [
        ("_latest.json", b"second")
    ]
