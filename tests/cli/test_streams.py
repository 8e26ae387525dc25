"""Status 0 means that every byte arrived, wherever the output goes."""

import csv
import io

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_ppr.io.output import csv as output
from tests.support import hub_graph, shell, write_csv

RUN = "run edges.csv --in-process --all-sources"


@pytest.fixture
def bash(tmp_path):
    write_csv(tmp_path / "edges.csv", hub_graph(150, 1500))
    return lambda script, **more: shell("bash", "-c", script, cwd=tmp_path, **more)


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_short_write_is_a_failure(bash, unbuffered):
    """A limit on the size of files cuts a write short, as a disk does when it fills up."""
    script = f"""head -c 9950K /dev/zero > out; ulimit -f 10000
    spark-ppr {RUN} --top-k 14 --output - >> out"""
    outcome = bash(script, PYTHONUNBUFFERED=unbuffered)
    assert outcome.returncode == 1 and "Standard output could not be written" in outcome.stderr


@pytest.mark.parametrize(
    "command",
    [
        f"{RUN} >/dev/full",
        f"{RUN} --output - >&-",
        "plan edges.csv --in-process --source 1 >/dev/full",
        "--version >/dev/full",
        "--help >/dev/full",
    ],
)
@pytest.mark.slow
def test_output_that_goes_nowhere_ends_with_status_1(bash, command):
    outcome = bash(f"spark-ppr {command}", PYTHONUNBUFFERED="")
    assert outcome.returncode == 1 and "Error: " in outcome.stderr.splitlines()[-1]
    assert "Traceback" not in outcome.stderr


@pytest.mark.parametrize("log", ["2>/dev/full", "2>&-"])
def test_a_log_that_goes_nowhere_spoils_no_row(bash, log):
    outcome = bash(f"spark-ppr {RUN} --top-k 1 --output - {log}", PYTHONUNBUFFERED="")
    assert outcome.returncode == 0 and len(outcome.stdout.splitlines()) == 1 + 150


@pytest.mark.parametrize("name", ["out.orc", "out", "out.csv"])
@pytest.mark.slow
def test_a_file_that_does_not_fit_leaves_nothing(bash, tmp_path, name):
    command = f"spark-ppr {RUN} --output"
    outcome = bash(f"{command} - >/dev/null && ulimit -f 20 && {command} {name}")
    assert outcome.returncode == 1 and "could not be written" in outcome.stderr.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["edges.csv"]


@given(st.lists(st.text('a",\t\n\r ', max_size=5), max_size=8), st.sampled_from(",\t"))
def test_the_rows_that_are_read_back_are_those_that_a_reader_finds(ids, mark):
    table, file = (
        pa.table({"id": pa.array(ids, pa.string()), "ppr": [0.5] * len(ids)}),
        io.BytesIO(),
    )
    output.write_csv(table.schema, table.to_batches(), file, True, mark)
    found = list(csv.reader(io.StringIO(file.getvalue().decode(), newline=""), delimiter=mark))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(output, "_BLOCK_BYTES", 7)
        assert output.count_csv(file) == len(found) - 1 == len(ids)
