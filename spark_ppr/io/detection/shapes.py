"""Whether a text file is a matrix or adjacency lists, and not a row for each edge."""

from spark_ppr.config.options import GraphOptions
from spark_ppr.io.detection.grids import declared_grid, guessed_grid
from spark_ppr.io.detection.lists import declared_lists, guessed_lists
from spark_ppr.io.shapes.adjacency import Lists, lines_of
from spark_ppr.io.shapes.dense import Grid
from spark_ppr.io.text import declarations
from spark_ppr.io.text.sniffing import SAMPLE_LINES, is_whole, separator_of


def layout_of(head: bytes, claimed: str, options: GraphOptions, where: str) -> Grid | Lists | None:
    """`claimed` is the format that the user, or the file's name, has given."""
    names_columns = any(each is not None for each in (options.src, options.dst, options.weight))
    if names_columns and not options.input_format:
        return None
    lines = lines_of(head, options.comment)[:SAMPLE_LINES]
    if claimed == "sif":
        mark = separator_of(options) or ("\t" if "\t" in "".join(lines.to_pylist()) else " ")
        return Lists(mark, mark, bool(options.header), has_relation=True)
    if claimed == "adjacency":
        return declared_lists(lines, is_whole(head), options)
    if claimed == "matrix":
        return declared_grid(head, options, where)
    top = head.lstrip().partition(b"\n")[0].decode()
    if options.input_format or options.type_column or declarations.has_banner(top):
        return None
    return guessed_lists(lines, is_whole(head), options, where) or guessed_grid(
        head, options, where
    )
