"""Whether lines of text are adjacency lists, and which marks set them apart."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, shown
from spark_ppr.io import columns
from spark_ppr.io.detection.ends import Row
from spark_ppr.io.shapes.adjacency import Lists
from spark_ppr.io.text.layout import INTEGER
from spark_ppr.io.text.numbers import NUMERIC
from spark_ppr.io.text.sniffing import no_edges, separator_of

_OUTER = ("\t", ":", "->", ";", "|", ",", " ")
_INNER = (",", ";", "|", " ")
_LIST_NAME = re.compile(
    r"neighbou?rs|(adj|adjacency|adjacent)(list)?|(out)?links|targets|friends|children"
)


class _Reading(NamedTuple):
    """The first lines, below any header, as one layout splits them."""

    layout: Lists
    nodes: Row
    lists: list[Row]
    is_named: bool  # The header says that they are lists.
    may_have_header: bool

    @property
    def ids(self) -> Row:
        return [*self.nodes, *(word for words in self.lists for word in words)]


def _oddness(reading: _Reading) -> tuple[bool, int]:
    """The best reading has a header that says so, or else leaves the fewest marks within ids."""
    marks = sum(map("".join(reading.ids).count, ",;|\t "))
    return not reading.is_named, marks + sum(node.endswith(":") for node in reading.nodes)


def declared_lists(lines: pa.Array, is_whole: bool, options: GraphOptions) -> Lists:
    readings = list(_readings(lines, options))
    fitting = [each for each in readings if _fits(each, is_whole, options)]
    return min(fitting or readings, key=_oddness).layout


def guessed_lists(
    lines: pa.Array, is_whole: bool, options: GraphOptions, where: str
) -> Lists | None:
    # Where tabs set the fields apart, spaces belong to the ids or to the lists.
    has_tabs = all("\t" in line for line in lines.to_pylist())
    readings = [x for x in _readings(lines, options) if not (has_tabs and x.layout.outer == " ")]
    is_header = len(lines) == 1 and columns.is_header_word(re.split(r"\W", lines[0].as_py())[0])
    if is_header and any(each.is_named for each in readings):
        raise no_edges(where)
    fitting = [each for each in readings if _fits(each, is_whole, options)]
    found = min(fitting, key=_oddness, default=None)
    if not (found and found.layout.has_header):
        _refuse_misplaced_header(lines.to_pylist(), found is not None, where)
    if found and found.may_have_header:
        raise InputError(
            f"The first line of {where}, {shown(lines[0].as_py())}, may be a header or a node with "
            "its neighbour. Say which with --header or --no-header."
        )
    return found.layout if found else None


def _readings(lines: pa.Array, options: GraphOptions) -> Iterator[_Reading]:
    text, given = "\n".join(lines.to_pylist()), separator_of(options)
    for outer in [given] if given else [mark for mark in _OUTER if mark in text] or [" "]:
        for inner in [*(mark for mark in _INNER if mark != outer and mark in text), outer]:
            yield _reading(lines, Lists(outer, inner), options.header)


def _reading(lines: pa.Array, layout: Lists, header: bool | None) -> _Reading:
    nodes, lists = (each.to_pylist() for each in layout.split(lines))
    first = [*nodes[:1], *(lists[0] if lists else [])]
    title = columns.folded("".join(first[1:]))
    is_named = header is not False and bool(_LIST_NAME.fullmatch(title))
    later = {*nodes[1:], *(word for words in lists[1:] for word in words)}
    stands_apart = header is None and len(first) == 2 and bool(later) and later.isdisjoint(first)
    stands_apart = stands_apart and not any(map(NUMERIC.fullmatch, first))
    has_names = columns.usual_ends(first) or all(map(columns.is_header_word, first))
    has_names = has_names or all(map(INTEGER.fullmatch, later))
    top = bool(is_named or header or (stands_apart and has_names))
    layout = replace(layout, has_header=top)
    return _Reading(layout, nodes[top:], lists[top:], is_named, stands_apart and not top)


def _fits(reading: _Reading, is_whole: bool, options: GraphOptions) -> bool:
    """Each node has one line, and its neighbours look like nodes."""
    layout, nodes, lists = reading[:3]
    sizes, ids = set(map(len, lists)), reading.ids
    if len(set(nodes)) < len(nodes) or len(ids) == len(nodes) or "" in nodes:
        return False
    is_numbered = all(map(INTEGER.fullmatch, ids))
    if not is_numbered and any(re.search(r"[,;|\t]|:$|^[:>]|^-+>", word) for word in ids):
        return False
    if any(layout.inner in node for node in nodes):  # Ids hold that mark, as names hold spaces.
        return False
    if max(sizes) < 2:
        return is_numbered and layout.outer == ":" and 0 in sizes
    if reading.is_named:
        return True
    is_alike = layout.inner == layout.outer or (layout.outer, layout.inner) == ("\t", " ")
    # A few odd rows among edges are a fault of theirs.
    is_varied = 4 * Counter(map(len, lists)).most_common(1)[0][1] <= 3 * len(lists)
    if is_numbered and is_alike and layout.inner != layout.outer and is_varied:
        return len(sizes - {0}) > 1
    if is_numbered and is_alike:
        # A list of edges with a broken row, or a missing weight, has two sizes too.
        return len(sizes - {0}) > 2 and sum(len(each) > 2 for each in lists) * 10 >= len(lists)
    if is_numbered:
        # 1;2,5 may hold a decimal comma, and 1,2 3 a mixture of separators.
        is_plain = layout.outer in ("\t", ":", "->", " ") and not options.decimal
        return is_plain or len(sizes) > 1
    known = {*nodes, *(words[0] for words in lists if len(words) == 1)}
    extras = [word for words in lists if len(words) > 1 for word in words]
    if not is_alike:
        # In a large graph, the first lines need not name each other.
        are_words = len(sizes) > 2 and layout.inner != " " and not any(" " in x for x in ids)
        return (are_words and is_varied) or 2 * sum(word in known for word in extras) > len(extras)
    if layout.inner == layout.outer:
        known |= {words[0] for words in lists if words}
    distinct = set(extras)
    is_known = distinct <= known if is_whole else 2 * len(distinct & known) > len(distinct)
    return len(sizes - {0}) > 1 and is_known and not any(map(NUMERIC.fullmatch, extras))


def _refuse_misplaced_header(lines: list[str], are_lists: bool, where: str) -> None:
    """A column that is called `neighbors`, and holds lists, in a layout that was not understood."""
    has_lists = are_lists or any(re.search(r'["\[][^"\]]*,[^"\]]*["\]]', line) for line in lines)
    for line in lines[:3] if has_lists else []:
        words = list(map(columns.folded, re.split("[,;|\t]", line)))
        if len(words) == 2 and any(map(_LIST_NAME.fullmatch, words)):
            raise InputError(
                f"{where} seems to hold adjacency lists, under {shown(line)}. Give them one header "
                "as the first line, and a line for each node that begins with the node. If the "
                "rows are edges, name the ends with --src and --dst."
            )
