"""How a text file is read: the rules, in the order in which they apply.

Rows with a constant number of fields are edges from the first column to the second, unless a flag,
the file's name or its header says otherwise. A rule may overrule that only on evidence that edge
lists practically never show, since tomorrow's export must be read like today's. On weaker evidence
it warns. tests/io/test_exports.py counts the false alarms.
"""

from dataclasses import replace

from spark_ppr.config.options import GraphOptions
from spark_ppr.io.columns import Columns
from spark_ppr.io.detection import adjacency_lists, ends, matrices
from spark_ppr.io.shapes.adjacency import Lists
from spark_ppr.io.shapes.dense import Grid
from spark_ppr.io.shapes.metis import Metis
from spark_ppr.io.text.layout import Layout, Row, are_integers
from spark_ppr.io.text.sniffing import sample_of, sniff

SHAPE_RULES = (
    adjacency_lists.neighbors_are_dicts,
    adjacency_lists.first_line_counts_nodes_and_edges,
    matrices.same_names_above_and_beside,
    matrices.names_above_recur_beside_numbers,
    adjacency_lists.each_line_lists_neighbors,
    matrices.square_of_numbers,
)
COLUMN_RULES = (
    ends.dates_stand_before_the_ends,
    ends.first_column_labels_the_rows,
    ends.middle_column_describes_the_edge,
    ends.an_end_holds_dates_or_measures,
)
_SHAPES = {Grid: "as a matrix", Lists: "as adjacency lists", Metis: "as METIS"}


def layout_of(
    head: bytes, claimed: str, options: GraphOptions, where: str
) -> Layout | Grid | Lists | Metis:
    """`claimed` is the format that the user, or the file's name, has given."""
    names_columns = any(each is not None for each in (options.src, options.dst, options.weight))
    claimed = options.input_format or ("text" if names_columns else claimed)
    if claimed == "metis":
        return Metis.of(head, where)
    if claimed in ("sif", "adjacency"):
        return adjacency_lists.declared(head, claimed == "sif", options)
    sample = sample_of(head, options, where)
    if claimed == "matrix":
        return matrices.declared(sample)
    if not (names_columns or options.input_format or options.type_column or sample.banner):
        found = next(filter(None, (rule(sample) for rule in SHAPE_RULES)), None)
        if found and found.reading:
            found.report(where, _SHAPES[type(found.reading)])
            return found.reading
        if found:
            layout = sniff(sample)
            found.report(where, "as a row for each edge")
            return layout

    layout = sniff(sample)
    rows = [row for row in sample.rows_below(layout) if len(row) >= layout.width]
    if layout.declared.format != "text":
        return layout
    others = [] if layout.names else range(2, layout.width)
    chosen = checked_ends(layout.columns, rows, list(others), where, ends.title_of(layout))
    return replace(layout, columns=chosen, integer_ids=are_integers(rows, chosen))


def checked_ends(
    chosen: Columns, rows: list[Row], others: list[int], where: str, title: str = ""
) -> Columns:
    """`chosen`, unless its ends are a guess that a rule overrules in favour of the `others`."""
    if not (chosen.is_guess and rows):
        return chosen
    places = [chosen.src, chosen.dst, *(each for each in others if each not in chosen.places)]
    columns = [ends.Column(rows, place, title if place == 0 else "") for place in places[:4]]
    if found := next(filter(None, (rule(*columns) for rule in COLUMN_RULES)), None):
        src, dst = found.reading or (chosen.src, chosen.dst)
        found.report(where, f"from column {src + 1} to column {dst + 1}")
        return replace(chosen, src=src, dst=dst)
    return chosen
