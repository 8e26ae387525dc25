"""Signs, once a graph is read, that it is not the one that was meant."""

from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import doubt, listed, shown
from spark_ppr.graph.construction.scan import Scan
from spark_ppr.graph.ids import is_text, positions
from spark_ppr.graph.model import CsrGraph
from spark_ppr.graph.sides import sides_of
from spark_ppr.io import columns
from spark_ppr.io.columns import Columns
from spark_ppr.io.detection import rules
from spark_ppr.io.text.layout import Layout
from spark_ppr.io.text.numbers import NUMERIC

_MOST_COMPARED_IDS = 5_000_000
_suspect = partial(doubt, of_layout=False)
_SAME_NODE = "are different nodes. If they are not, spell them alike."


def check_table_ends(scan: Scan, chosen: Columns, where: str) -> None:
    """The types of a table's columns have been compared already, but text can hold anything."""
    if scan.digests and is_text((firsts := scan.digests[0].firsts).type):
        texts = [each.decode(errors="replace") for each in firsts.cast("large_binary").to_pylist()]
        half = len(texts) // 2
        rows = np.full((half, max(chosen.places) + 1), "", object)
        rows[:, chosen.src], rows[:, chosen.dst] = texts[:half], texts[half:]
        rules.checked_ends(chosen, rows.tolist(), [], where)


def note_unused_numbers(layout: Layout, options: GraphOptions) -> None:
    """A column of a text file that may be the weights."""
    if layout.columns.weight is not None or options.no_weight:
        return
    if layout.names and columns.note_unused_weight(layout.names, layout.columns, options):
        return
    comment = layout.dialect.fields("".join(layout.preamble[-1:]).lstrip("#% \t"))
    is_named = len(comment) == layout.width and columns.usual_ends(comment) == (0, 1)
    names = layout.names or (comment if is_named else None)
    for place in sorted(set(range(layout.width)) - set(layout.columns.places)):
        texts = [row[place] for row in layout.first_rows if row[place]]
        if not (texts and all(map(NUMERIC.fullmatch, texts))):
            continue
        label = shown(names[place]) if names else place + 1
        if any(text.startswith("-") for text in texts):
            columns.note_signs(str(label))
            return
        is_bare = not layout.names and layout.declared.format == "text"
        if is_bare and layout.columns.places[:2] == [0, 1]:
            doubt(
                f"Column {label} is not used. If it is a weight, pass --weight {label}; if not, "
                "--no-weight."
            )
            return


def note_colliding_ids(scan: Scan, end_names: list[str]) -> None:
    if columns.user_and_item(end_names) and any(each.shares_ids for each in scan.digests):
        _suspect(
            f"The columns {listed(end_names)} look like users and items, but an id that is in "
            "both is one node here. Use recommend, or bipartite=True (--bipartite), to keep them "
            "apart."
        )


def note_line_of_counts(first_row: list[str], rows: int, graph: CsrGraph, where: str) -> None:
    """Many exercises and benchmarks open with the numbers of nodes and of edges."""
    if not (pa.types.is_integer(graph.ids.type) and all(each.isdecimal() for each in first_row)):
        return
    nodes, edges = map(int, first_row)
    others = graph.ids[-3:].filter(pc.not_equal(graph.ids[-3:], edges))
    if edges == rows - 1 > 1 and others and others[-1].as_py() == nodes <= 2 * graph.nodes:
        doubt(
            f"The first row of {where} is read as the edge {nodes}>{edges}, though it may count "
            "the nodes and the edges. If it does, pass --header; if not, --no-header."
        )


def note_gaps(graph: CsrGraph) -> None:
    """An edge_index numbers the rows of a matrix of features, so each number is a node."""
    if pa.types.is_integer(graph.ids.type) and (count := graph.ids[-1].as_py() + 1) > graph.nodes:
        _suspect(
            f"No edge of the edge_index has {count - graph.nodes:,} of the numbers below "
            f"{count:,}, so they are no nodes. To keep them, pass nodes=range({count})."
        )


def note_single_steps(graph: CsrGraph) -> None:
    if graph.arcs > 1 and not np.logical_and(np.diff(graph.into.offsets), graph.out.totals).any():
        _suspect(
            "Every walk ends after one step, since no edge leads to a node with an edge out. For "
            "users and items use recommend; undirected=True (--undirected) follows edges both ways."
        )


def note_twins(ids: pa.Array, from_text: bool) -> None:
    """Ids that are probably one name, typed twice."""
    for side in (pa.types.is_struct(ids.type) and sides_of(ids)) or ():
        note_twins(side.ids, from_text)
    if not is_text(ids.type):
        return
    # pandas writes a column of integers as 1.0, 2.0 once it has held a missing value.
    whole = pc.utf8_slice_codeunits(ids.filter(pc.ends_with(ids, ".0")), 0, -2)
    if (
        from_text
        and len(whole)
        and len(twins := whole.filter(pa.array(positions(ids, whole) >= 0)))
    ):
        _suspect(f"Ids such as {listed([twins[0].as_py(), f'{twins[0].as_py()}.0'])} {_SAME_NODE}")
    if len(ids) > _MOST_COMPARED_IDS:
        return
    folded = pc.utf8_lower(pc.utf8_normalize(pc.utf8_trim_whitespace(ids), "NFD"))
    if not folded.equals(ids):
        codes = folded.dictionary_encode().indices.to_numpy()
        if (counts := np.bincount(codes)).max() > 1:
            pair = ids.filter(pa.array(codes == np.argmax(counts > 1)))[:2].to_pylist()
            lowered = {name.lower() for name in pair}
            spelled = listed(pair) if len(lowered) == 1 else " and ".join(map(ascii, pair))
            _suspect(f"Ids such as {spelled} {_SAME_NODE}")
