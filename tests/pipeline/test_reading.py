"""The pipeline stops if its inputs would be read otherwise than in its last run."""

import json

import pytest

from tests.io.shaped_files import written


@pytest.fixture
def run(spark, cli, tmp_path):
    def run(run_id, edges, *flags, sources="1\n2\n"):
        files = written(tmp_path, "edges", edges), written(tmp_path, "sources", sources)
        usual = "--output", tmp_path / "out", "--batches", 1, "--run-id", run_id
        outcome = cli("pipeline", files[0], "--sources-file", files[1], *usual, *flags)
        assert (tmp_path / f"out/run={run_id}").exists() == (outcome.status == 0), outcome.err
        return outcome.err

    return run


@pytest.mark.thorough
def test_a_change_of_the_columns_the_ids_or_another_table(run):
    assert "Published" in run("a", "1,2\n2,1\n")
    assert "3 columns" in run("b", "7,1,2\n1,2,1\n2,1,2\n7,2,2\n")
    assert "src = 2" in run("b", "2026-01-01,1,2\n2026-01-01,2,1\n")
    assert "The ids are text" in run("b", "1,2\n2,1\n2,n/a\n")
    assert "The sources would be read" in run("b", "1,2\n2,1\n", sources="q,node\nx,1\ny,2\n")
    ends = "--src", 2, "--dst", 3
    assert "Published" in run("b", "2026-01-01,1,2\n2026-01-01,2,1\n", *ends)
    assert "--accept-changes" in run("c", "7,1,2,1\n7,2,1,2\n", *ends)
    assert "Published" in run("c", "7,1,2,1\n7,2,1,2\n", *ends, "--accept-changes")


def test_after_a_release_that_kept_no_reading_a_doubt_stops_the_run(run, tmp_path):
    assert "Published" in run("a", "1,2\n2,1\n")
    path = tmp_path / "out/run=a/_manifest.json"
    path.write_text(
        json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "reading"})
    )
    (path.parent / "._manifest.json.crc").unlink(missing_ok=True)
    assert "kept no record" in run("b", "1,2,5\n2,1,7\n")
    assert "Published" in run("b", "1,2,5\n2,1,7\n", "--no-weight")
