"""Kinds of edges, with weights of their own."""

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_ppr import InputError, inprocess
from tests.support import arcs_of, rows_of

ROWS = [(1, 2, "KNOWS"), (2, 3, "KNOWS"), (3, 1, "LIKES"), (1, 3, "BLOCKS")]
TABLE = pa.table(list(zip(*ROWS, strict=True)), ["src", "dst", "how"])


@pytest.fixture
def text(tmp_path):
    (tmp_path / "e.csv").write_text("src,dst,how\n" + "".join(f"{a},{b},{c}\n" for a, b, c in ROWS))
    return tmp_path / "e.csv"


@pytest.mark.parametrize(
    ("weight", "expected"), [(0, [0.3887, 0.3304, 0.2809]), (0.5, [0.4289, 0.2430, 0.3281])]
)
def test_a_kind_is_scaled_or_dropped(engine, text, weight, expected):
    pq.write_table(TABLE, text.with_suffix(".parquet"))
    for edges in (text, text.with_suffix(".parquet")):
        graph = engine.prepare(edges, type_column="how", type_weights={"BLOCKS": weight})
        scores = inprocess.personalized_pagerank(graph, [1], epsilon=1e-7)
        assert [round(row[2], 4) for row in rows_of(scores)] == expected


def test_an_unknown_kind_is_answered_with_those_found(engine, text):
    with pytest.raises(InputError, match=r"'BLOCK'\. It has 'BLOCKS', 'KNOWS', 'LIKES'"):
        engine.prepare(text, type_column="how", type_weights={"BLOCK": 0})


def test_kinds_multiply_weights_in_every_shape(tmp_path):
    graph = nx.MultiDiGraph([(a, b, {"type": kind, "weight": 2}) for a, b, kind in ROWS])
    (tmp_path / "e.sif").write_text("".join(f"{a} {kind} {b}\n" for a, b, kind in ROWS))
    weighted = TABLE.append_column("w", pa.array([1, 1, 1, 6.0]))
    for edges, options in (
        (graph, {"type_weights": {"BLOCKS": 3}}),
        (tmp_path / "e.sif", {"type_weights": {"BLOCKS": 3}}),
        (ROWS, {"type_weights": {"BLOCKS": 3}, "type_column": 3}),
        (weighted, {"type_weights": {"BLOCKS": 0.5}, "type_column": "how", "weight": "w"}),
    ):
        assert arcs_of(inprocess.prepare(edges, **options))[1, 3] == 0.75


@pytest.mark.parametrize("weight", [-1, float("nan"), float("inf"), "1", None])
def test_a_kind_needs_a_finite_weight(weight):
    with pytest.raises(InputError, match="type_weights"):
        inprocess.prepare(TABLE, type_column="how", type_weights={"BLOCKS": weight})


def test_the_flag_and_the_config_key(cli, text, tmp_path):
    (tmp_path / "c.toml").write_text("type_weights = { BLOCKS = 0 }\n")
    asked = "run", text, "--source", 1, "--in-process", "--epsilon", 1e-7, "--type-column", "how"
    flags = "--type-weight", "BLOCKS=0", "--type-weight", "KNOWS=2"
    assert "0.3304" in cli(*asked, *flags).out
    assert "0.3304" in cli(*asked, "--config", tmp_path / "c.toml").out
    assert "BLOCKS=0" in cli(*asked, "--type-weight", "BLOCKS").err
