"""What a folder holds, on both engines: hidden files, subfolders, and tables with a log."""

import pyarrow.parquet as pq
import pytest

import spark_ppr
from spark_ppr import InputError, inprocess
from tests.support import arcs_of, table_of, write_csv

WRITERS = {"csv": write_csv, "parquet": lambda path, edges: pq.write_table(table_of(edges), path)}


@pytest.mark.parametrize("kind", WRITERS)
def test_the_engines_agree_on_what_is_hidden(spark, tmp_path, kind):
    (tmp_path / "more").mkdir()
    for name in ("b._COPYING_", ".c=1", "_d"):
        WRITERS[kind](tmp_path / name, [(8, 9)])
    WRITERS[kind](tmp_path / "a", [(1, 2)])
    WRITERS[kind](tmp_path / "more/e", [(2, 3)])
    for engine in (inprocess, spark_ppr):
        assert arcs_of(engine.prepare(tmp_path)) == {(1, 2): 1, (2, 3): 1}


@pytest.mark.thorough
def test_a_partition_of_a_delta_table_is_read_through_the_log(spark, jars, tmp_path):
    table, columns = tmp_path / "edges", ["src", "dst", "day"]
    for rows in ([(8, 9, "d:1")], [(1, 2, "d:1"), (3, 4, "d2"), (5, 6, None)]):
        writer = spark.createDataFrame(rows, columns).coalesce(1).write.partitionBy("day")
        writer.save(str(table), "delta", "overwrite")
    assert arcs_of(spark_ppr.prepare(table / "day=d%3A1")) == {(1, 2): 1}
    assert arcs_of(spark_ppr.prepare(table / "day=__HIVE_DEFAULT_PARTITION__")) == {(5, 6): 1}
    with pytest.raises(InputError, match="Delta table, which needs Spark"):
        inprocess.prepare(table / "day=d2")


@pytest.mark.parametrize(
    ("kind", "log"),
    [
        ("Delta", "_delta_log/0.json"),
        ("Hudi", ".hoodie/x"),
        ("Iceberg", "metadata/1.metadata.json"),
    ],
)
def test_files_of_a_table_with_a_log_are_refused(tmp_path, kind, log):
    for name in ("t/day=1/a.parquet", "t/day=2/a.parquet", f"t/{log}"):
        (tmp_path / name).parent.mkdir(parents=True)
        pq.write_table(table_of([(1, 2)]), tmp_path / name)
    for path in ("", "t", "t/day=1", "t/day=*", "t/day=1/a.parquet", "t/*/*.parquet"):
        with pytest.raises(InputError, match=f"{kind} table"):
            inprocess.prepare(tmp_path / path)
    assert inprocess.prepare(write_csv(tmp_path / "t/notes.csv", [(1, 2)])).num_arcs == 1


def test_a_folder_that_is_merely_called_metadata_is_no_table(tmp_path):
    (tmp_path / "metadata").mkdir()
    pq.write_table(table_of([(1, 2)]), tmp_path / "metadata/a.parquet")
    assert inprocess.prepare(tmp_path).num_arcs == 1
