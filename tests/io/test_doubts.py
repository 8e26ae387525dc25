"""Edges whose reading is in doubt get a note or a message, whose advice works."""

import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_ppr import ALL, InputError, inprocess
from spark_ppr.io.files import workbooks
from tests.io.shaped_files import written
from tests.io.test_lists import EXACT, U, outcome
from tests.oracle import Oracle
from tests.support import arcs_of, multigraphs, scores_of, table_of

pytestmark = pytest.mark.filterwarnings("ignore::spark_ppr.InputWarning")
NESTED = """<graphml><graph edgedefault="directed"><edge source="a" target="b"/><node id="g">
<graph edgedefault="undirected"><edge source="c" target="d"/></graph></node>
<edge source="b" target="c"/><edge source="d" target="e" directed="0"/></graph></graphml>"""
BARE_KEY = """<graphml><key id="weight" for="edge" attr.type="double"/>
<graph edgedefault="directed">
<edge source="a" target="b"><data key="weight">2</data></edge></graph></graphml>"""
GML = 'Creator "x" graph [ directed 1 node [ id 0 label "a\n b" ] node [ id 1 label "c" ] '
GML += "edge [ source 0 target 1 ] edge [ source 0 target 1 ] ]"
DATED = "2024-01-01,1,2\n2024-01-01,2,3\n2024-01-02,3,1\n2024-01-02,1,3\n"
CRAWL = "Type,Source,Destination,Target\nlink,a,b,_blank\nlink,b,a,{}\n"
# Each file, the arcs that it gives or None for a refusal, and what the user is told.
FILES = [
    ("x", DATED, "1>2 2>3 3>1 1>3", "--src 1 --dst 2"),
    ("x", "1/2/2024,0.5,a,b\n1/3/2024,1.5,b,c\n", "a>b b>c", "--src 1 --dst 2"),
    (
        "x",
        "1\tfriend\t3\n2\tcoworker\t4\n4\tcoworker\t3\n3\tcoworker\t1\n",
        "1>friend 2>coworker 4>coworker 3>coworker",
        "--src 1 --dst 3",
    ),
    ("x", CRAWL.format("_blank"), "a>_blank b>_blank", "--dst 'Destination'"),
    ("x", CRAWL.format(""), None, "empty id in column 'Target'"),
    ("x", "tf,target,source\na,b,db\nb,c,db\n", "db>b db>c", "--src 'tf'"),
    ("x", "1,2,-1\n2,1,1\n", "1>2 2>1", "--weight 3 --min-weight 0"),
    ("x", "1\t{'2': 3, '3': 1}\n2\t{'1': 1}\n", None, "a dict of its neighbours"),
    ("x", "1 {2: 3, 3: 1}\n2 {}\n", None, "a dict of its neighbours"),
    ("x.json", '{"a": ["b", "c"], "b": ["a"]}', None, "one JSON object of lists"),
    ("x.json", '{\n "a": {"b": 1},\n "b": {"a": 1},\n "c": {}\n}', None, "one JSON object"),
    ("x", "_id,_labels,_start,_end,_type\n0,:A,,,\n1,:A,,,\n,,0,1,KNOWS\n", None, "'_start'"),
    ("x", "a\tb\tlink\t40\nb\ta\tlink\t3\n", "a>b b>a", "--weight 4"),
    ("x", NESTED, "a>b b>c c>d d>c d>e e>d", ""),
    ("x", BARE_KEY, "a>b", "--weight 'weight'"),
    ("x.metis", "3 2\n2 3\n3\n1\n", None, "not listed back"),
    ("x.graph", "3 2\n2 3\n3\n1\n", None, "not listed back"),
    ("x.graph", "4 4\n2 4\n1 3\n2 4\n", "4>4 2>4 1>3", "--input-format metis"),
    ("x.gml", GML, "a_b>c", ""),
    ("x.net", "*Vertices 3\n*Arcs\n1: 1 2\n2: 2 3\n", "1>2 2>3", ""),
    (
        "x.net",
        '*Vertices 3\n1 "a" [1-*]\n2 "b [2]"\n3 c\n*Arcs\n1 3 [2-*]\n3 2 5 [1,4]\n',
        "a>c c>b_[2]",
        "times",
    ),
]


@pytest.mark.parametrize(("name", "text", "arcs", "said"), FILES, ids=range(len(FILES)))
def test_files(tmp_path, name, text, arcs, said):
    path = written(tmp_path, name, text)
    rows, told = outcome(inprocess.pagerank, path)
    assert said in told and bool(said) == bool(told)
    if arcs is None:
        assert rows is None
    else:
        found = arcs_of(inprocess.prepare(path))
        assert {f"{start}>{end}".replace(" ", "_") for start, end in found} == set(arcs.split())
    assert (outcome(inprocess.pagerank, path, strict=True)[0] is None) == bool(said)


def followed(edges, advice, **options):
    """The scores with `options`, which `advice` must name, and which must end the doubt."""
    assert advice in outcome(inprocess.pagerank, edges)[1]
    return scores_of(inprocess.pagerank(edges, strict=True, **options, **EXACT))


def test_a_first_line_of_counts(tmp_path):
    path = written(tmp_path, "x", "5 6\n1 2\n1 3\n2 3\n3 1\n4 3\n4 5\n")
    assert followed(path, "--header", header=True) == [0.3502, 0.1884, 0.3654, 0.0396, 0.0564]
    assert len(followed(path, "--no-header", header=False)) == 6


def test_a_matrix_whose_columns_add_up_to_1():
    matrix = np.array([(0, 0, 1, 0), (0.5, 0, 0, 0.5), (0.5, 0.5, 0, 0.5), (0, 0.5, 0, 0)])
    assert followed(matrix, "reverse", reverse=True) == [0.3134, 0.2278, 0.3246, 0.1343]
    assert outcome(inprocess.pagerank, matrix.T)[1] == ""


def test_signed_edges(engine, tmp_path):
    rows = "1 2 1\n2 1 1\n2 4 1\n3 4 1\n4 1 1\n1 3 -1\n"
    path = written(tmp_path, "x", f"# FromNodeId ToNodeId Sign\n{rows}")
    assert "'Sign'" in outcome(engine.prepare, path, strict=True)[1]
    scores = engine.pagerank(path, personalization={1}, weight="Sign", min_weight=0, **EXACT)
    assert scores_of(scores) == [0.4522, 0.3844, 0, 0.1634]


def test_a_cut_off_and_added_self_loops(engine):
    edges = [(1, 2, 900), (1, 3, 150), (2, 3, 720), (3, 4, 400), (4, 5, 950), (2, 5, 200)]
    options = {"undirected": True, **EXACT}
    scores = engine.personalized_pagerank(edges, [1], min_weight=400, **options)
    assert scores_of(scores) == [0.3200, 0.3600, 0.1610, 0.0995, 0.0595]
    edges = [(0, 1), (0, 2), (1, 2), (2, 3)]
    scores = engine.personalized_pagerank(edges, [0], self_loops="add", **options)
    assert scores_of(scores) == [0.3845, 0.2345, 0.2782, 0.1028]
    assert "needs weights" in outcome(engine.pagerank, edges, min_weight=1)[1]


@given(
    multigraphs,
    st.sampled_from(["keep", "drop", "add"]),
    st.sampled_from([0, 0.5, 3]),
    st.booleans(),
)
def test_the_cut_off_and_self_loops_as_defined(edges, loops, least, undirected):
    nodes = {end for edge in edges for end in edge[:2]} | {99}
    kept = [(a, b, w) for a, b, w in edges if w >= least and w and (a != b or loops != "drop")]
    kept += [(n, n, 1) for n in nodes - {a for a, b, _ in kept if a == b}] * (loops == "add")
    options = {"self_loops": loops, "min_weight": least, "nodes": [99], "weight": 3}
    graph = inprocess.prepare(
        table_of([*edges, (99, edges[0][0], -1)]), undirected=undirected, **options
    )
    expected = inprocess.prepare(
        table_of(kept or [(99, 99, 0)]), nodes=nodes, weight=3, undirected=undirected
    )
    assert graph.ids == expected.ids and arcs_of(graph) == pytest.approx(arcs_of(expected))
    if kept and not undirected:
        scores = inprocess.personalized_pagerank(graph, ALL)
        assert Oracle(kept, nodes).worst(scores, sorted(nodes), 1e-4) <= 1


def test_a_float32_is_not_dropped_by_its_own_value():
    edges = pa.table({"src": [1], "dst": [2], "w": pa.array([0.7], pa.float32())})
    assert inprocess.prepare(edges, weight="w", min_weight=0.7).num_arcs == 1


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook(engine, tmp_path):
    rows = [["Source", "Target"], *U]
    shifted = [
        [],
        [None, "Links"],
        *([None, *(x if isinstance(x, str) else x * 1.0 for x in row)] for row in rows),
    ]
    for each in (rows, shifted):
        scores = engine.pagerank(workbook(tmp_path / "x.xlsx", edges=each), strict=True, **EXACT)
        assert scores_of(scores) == [0.3878, 0.2148, 0.3974]


def test_of_several_sheets_one_is_named(cli, tmp_path):
    path = workbook(tmp_path / "x.xlsx", links=[["Source", "Target"], *U], asked=[["id"], [0]])
    refused = cli("pagerank", path, "--in-process")
    assert refused.status == 2 and f"'{path}#links'" in refused.err
    found = cli("run", f"{path}#links", "--sources-file", f"{path}#asked", "--in-process")
    assert found.status == 0 and "3 rows for the 1 source" in found.err
    assert "'links', 'asked'" in cli("pagerank", f"{path}#none", "--in-process").err


def test_a_workbook_that_is_too_large_or_damaged(tmp_path, monkeypatch):
    path = workbook(tmp_path / "x.xlsx", links=U)
    (tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:-100])
    with zipfile.ZipFile(tmp_path / "odd.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    for name in ("cut.xlsx", "odd.xlsx"):
        with pytest.raises(InputError, match="no valid workbook"):
            inprocess.prepare(tmp_path / name)
    for limit, message in (("CELLS", "spans over 5 cells"), ("BYTES", "unpacks to")):
        monkeypatch.setattr(workbooks, f"MAX_WORKBOOK_{limit}", 5)
        with pytest.raises(InputError, match=message):
            inprocess.prepare(path)
