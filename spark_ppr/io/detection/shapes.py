"""Whether a text file is a matrix or adjacency lists, and not a row for each edge."""

import re

import pyarrow as pa

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, shown
from spark_ppr.io import columns
from spark_ppr.io.detection.ends import Row, first_rows
from spark_ppr.io.shapes.adjacency import Lists, lines_of
from spark_ppr.io.shapes.dense import Grid
from spark_ppr.io.text import declarations
from spark_ppr.io.text.layout import INTEGER, filled
from spark_ppr.io.text.numbers import NUMERIC
from spark_ppr.io.text.sniffing import SAMPLE_LINES, is_whole, sample_of, separator_of

_OUTER = ("\t", ":", "->", ";", "|", ",", " ")
_INNER = (",", ";", "|", " ")
_LIST_WORDS = r"neighbou?rs|(adj|adjacency|adjacent)(list)?|(out)?links|targets|friends|children"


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
        return _lists(lines, options, is_whole(head), is_certain=True)
    if claimed == "matrix":
        return _grid(head, options, where, is_certain=True)
    top = head.lstrip().partition(b"\n")[0].decode()
    if options.input_format or options.type_column or re.match("%%?MatrixMarket", top):
        return None
    if declarations.by_banner([top], where):
        return None
    lists = _lists(lines, options, is_whole(head), False)
    if not (lists and lists.has_header):
        _refuse_misplaced_header(lines.to_pylist(), lists is not None, where)
    return lists or _grid(head, options, where, False)


def _refuse_misplaced_header(lines: list[str], are_lists: bool, where: str) -> None:
    """A column that is called `neighbors`, and holds lists, in a layout that was not understood."""
    has_lists = are_lists or any(re.search(r'["\[][^"\]]*,[^"\]]*["\]]', line) for line in lines)
    for line in lines[:3] if has_lists else []:
        words = list(map(columns.folded, re.split("[,;|\t]", line)))
        if len(words) == 2 and any(re.fullmatch(_LIST_WORDS, word) for word in words):
            raise InputError(
                f"{where} seems to hold adjacency lists, under {shown(line)}. Give them one header "
                "as the first line, and a line for each node that begins with the node. If the "
                "rows are edges, name the ends with --src and --dst."
            )


def _lists(lines: pa.Array, options: GraphOptions, whole: bool, is_certain: bool) -> Lists | None:
    text, given = "\n".join(lines.to_pylist()), separator_of(options)
    outers = [given] if given else [mark for mark in _OUTER if mark in text] or [" "]
    fallback = None
    for outer in outers:
        for inner in [*(mark for mark in _INNER if mark != outer and mark in text), outer]:
            nodes, lists = (each.to_pylist() for each in Lists(outer, inner).split(lines))
            words = columns.folded("".join(lists[0])) if lists else ""
            is_named = options.header is not False and bool(re.fullmatch(_LIST_WORDS, words))
            has_header = is_named or bool(options.header)
            layout = Lists(outer, inner, has_header)
            nodes, lists = nodes[has_header:], lists[has_header:]
            if _are_lists(nodes, lists, layout, is_named, whole, options):
                return layout
            ids = "".join([*nodes, *(word for words in lists for word in words)])
            # With the format given, the reading that leaves the fewest marks within ids.
            marks = sum(map(ids.count, ",;|\t ")) + sum(node.endswith(":") for node in nodes)
            fallback = min(fallback or (marks, layout), (marks, layout), key=lambda each: each[0])
    return fallback[1] if is_certain and fallback else None


def _are_lists(
    nodes: Row, lists: list[Row], layout: Lists, is_named: bool, whole: bool, options: GraphOptions
) -> bool:
    """Each node has one line, and its neighbours look like nodes."""
    sizes, ids = set(map(len, lists)), [word for words in lists for word in words]
    if len(set(nodes)) < len(nodes) or not ids or "" in nodes:
        return False
    is_numbered = all(map(INTEGER.fullmatch, nodes + ids))
    known = {*nodes, *(words[0] for words in lists if len(words) == 1)}
    extras = [word for words in lists if len(words) > 1 for word in words]
    if not is_numbered and any(re.search(r"[,;|\t]|:$|^[:>]|^-+>", word) for word in nodes + ids):
        return False
    if is_named:
        return max(sizes) > 1 and not any(layout.inner in node for node in nodes)
    if max(sizes) < 2:
        return is_numbered and layout.outer == ":" and 0 in sizes
    if layout.inner == layout.outer or (layout.outer, layout.inner) == ("\t", " "):
        # A list of edges with a broken row, or a missing weight, has two sizes too.
        if is_numbered:
            return len(sizes - {0}) > 2 and sum(len(each) > 2 for each in lists) * 10 >= len(lists)
        known |= {words[0] for words in lists if words}
        is_known = (
            set(extras) <= known if whole else len(set(extras) & known) * 2 > len(set(extras))
        )
        return len(sizes - {0}) > 1 and is_known and not any(map(NUMERIC.fullmatch, extras))
    if is_numbered:
        # 1;2,5 may hold a decimal comma, and 1,2 3 a mixture of separators.
        is_plain = layout.outer in ("\t", ":", "->", " ") and not options.decimal
        return is_plain or len(sizes) > 1
    return 2 * sum(word in known for word in extras) > len(extras) and not any(
        layout.inner in node for node in nodes
    )


def _grid(head: bytes, options: GraphOptions, where: str, is_certain: bool) -> Grid | None:
    try:
        sample = sample_of(head, options, where)
    except InputError:
        if is_certain:
            raise
        return None
    first, *below = rows = sample.rows
    width = len(rows[-1]) if below else filled(first)
    starts = [row[0] for row in below]
    # R leaves out the corner.
    names = first[1:] if len(first) == width else first
    is_labelled = len(names) == width - 1 > 1 and len(starts) > 1
    is_square = is_labelled and starts == names[: len(starts)] and not sample.is_whole
    is_square = is_square or (is_labelled and sorted(starts) == sorted(names))
    is_square = is_square and options.header is not False
    is_square = is_square and (len(first) < width or not NUMERIC.fullmatch(first[0]))
    if is_square and _are_numbers([row[1:] for row in below]):
        return Grid(sample.dialect, sample.places[0] + 1, width - 1, names, True)
    for place in range(1, width if len(first) == width > 3 and not is_certain else 0):
        labels = {row[place] for row in below if len(row) == width}
        if labels == set(first) - {first[place]} and not _are_numbers([list(labels)]):
            raise InputError(f"{where} seems to be a matrix. Put the names of its rows first.")
    has_header = options.header or (options.header is None and not _are_numbers([first]))
    body = below if has_header else rows
    if is_certain:
        names_rows = has_header and (
            len(first) < width or not first[0] or not _are_numbers([starts])
        )
        names = names if names_rows else first
        top, width = sample.places[0] + has_header, width - names_rows
        if not body or width < 1 or (has_header and len(names) != width):
            raise InputError(f"{where} is no matrix: it begins {first_rows(rows)}. Mend it.")
        return Grid(sample.dialect, top, width, names if has_header else None, names_rows)

    if width < 3 or len(body) < 3 or {len(row) for row in rows} != {width}:
        return None
    if not _are_numbers(body) or "" in body[0] or (has_header and columns.usual_ends(first)):
        return None
    cells = [[float(text.replace(",", ".") or 0) for text in row] for row in body]
    ends = [value for row in cells for value in row[:2]]
    is_square = len(body) == width if sample.is_whole else len(body) <= width
    has_no_loops = is_square and not any(row[place] for place, row in enumerate(cells))
    is_binary = {value for row in cells for value in row} <= {0, 1}
    has_no_ids = any(value % 1 for value in ends) or (width > 3 and set(ends) <= {0, 1})
    if is_square and (is_binary or has_no_ids or (has_no_loops and width > 3)):
        top = sample.places[0] + has_header
        return Grid(sample.dialect, top, width, first if has_header else None, False)
    is_sparse = (
        width > 3
        and 3 * ends.count(0) > len(ends)
        and 3 * sum(row.count(0) for row in cells) >= width * len(cells)
    )
    if has_no_loops or is_sparse or (is_square and width > 4):
        raise InputError(
            f"{where} may be a matrix, or have a row for each edge: it begins {first_rows(rows)}. "
            f"Say which with --input-format matrix, or with --src 1 --dst 2 if {shown(body[0][0])} "
            "is a node."
        )
    return None


def _are_numbers(rows: list[Row]) -> bool:
    return all(NUMERIC.fullmatch(text) for row in rows for text in row if text)
