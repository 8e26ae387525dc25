"""A schema is read the same way on every day, whatever its values are, and as it is meant."""

import os
import re
import warnings

import pytest

from spark_ppr import InputError, InputWarning, inprocess
from spark_ppr.config.options import GraphOptions
from spark_ppr.io.detection import rules
from spark_ppr.io.text.layout import Layout
from tests.io.exports import SCHEMAS, export
from tests.io.shaped_files import written
from tests.support import arcs_of

pytestmark = pytest.mark.filterwarnings("ignore::spark_ppr.InputWarning")
SIZES = [3, 3, 4, 4, 5, 8, 20, 100, 2000]
DAYS = int(os.environ.get("SPARK_PPR_FUZZ", 300)) // 100  # `make fuzz` takes 200.


# Above words, a row of other words may be a header. Nothing but a flag can tell.
ALL_WORDS = ("person,friend", "person,food,meal", "device,session", "visitor,page")


def is_small_matrix(text):
    """Three rows of 0 and 1 are a graph's matrix far more often than edges among two nodes."""
    return bool(re.fullmatch(r"([01][,\t][01][,\t][01]\n){3}", text))


def reading_of(text, header):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            layout = rules.layout_of(text.encode(), "text", GraphOptions(header=header), "x")
    except ValueError as error:
        return str(error)
    return layout.columns.places[:2] if isinstance(layout, Layout) else type(layout).__name__


@pytest.mark.thorough
@pytest.mark.parametrize("schema", SCHEMAS)
def test_no_rule_overrules_an_edge_list(schema):
    days = [(seed, rows) for seed, rows in enumerate(SIZES * DAYS)]
    texts = (export(schema, *day, mark, False)[0] for day in days for mark in ",\t")
    texts = (text for text in texts if not is_small_matrix(text))
    header = False if schema in ALL_WORDS[:2] else None
    assert {text[:200]: x for text in texts if list(x := reading_of(text, header)) != [0, 1]} == {}


def test_three_rows_of_0_and_1_are_a_matrix_with_a_note(tmp_path):
    path = written(tmp_path, "x", "1,0,1\n1,0,1\n0,1,1\n")
    with pytest.warns(InputWarning, match="--src 1 --dst 2"):
        assert inprocess.prepare(path).num_nodes == 3
    assert inprocess.prepare(path, src=1, dst=2).num_nodes == 2


@pytest.mark.parametrize("has_header", [False, True])
@pytest.mark.parametrize("schema", SCHEMAS)
def test_the_graph_is_the_one_that_is_meant(tmp_path, schema, has_header):
    """Or else, under a header of unknown words, the ends must be named on every day alike."""
    options, outcomes = {"header": has_header} if schema in ALL_WORDS else {}, set()
    for seed, rows in enumerate([3, 30, 1000]):
        text, edges = export(schema, seed, rows, ",\t;"[seed], has_header)
        try:
            arcs = arcs_of(inprocess.prepare(written(tmp_path, "x", text), **options))
            outcomes.add({(str(start), str(end)) for start, end in arcs} == edges)
        except InputError as error:
            outcomes.add(has_header and "Name them with src and dst" in str(error) and "asked")
    assert outcomes in ({True}, {"asked"})
