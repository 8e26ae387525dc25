"""Rules for whether lines of text are adjacency lists, and which marks set their ids apart."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import pyarrow as pa

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, shown
from spark_ppr.io import columns
from spark_ppr.io.detection.findings import MANY_ROWS, Finding
from spark_ppr.io.shapes.adjacency import Lists, lines_of
from spark_ppr.io.shapes.metis import Metis
from spark_ppr.io.text.layout import INTEGER
from spark_ppr.io.text.numbers import NUMERIC
from spark_ppr.io.text.sniffing import SAMPLE_LINES, Sample, no_edges, separator_of

_OUTER = ("\t", ":", "->", ";", "|", ",", " ")
_INNER = (",", ";", "|", " ")
_LIST_NAME = re.compile(
    r"neighbou?rs|(adj|adjacency|adjacent)(list)?|(out)?links|targets|friends|children"
)
_NODE_AND_DICT = re.compile(
    r"""\s*("[^"]*"|[^\s,;|{]+|[^\t,;|{]+(?=[\t,;|]))[\s,;|]+"?\{.*\}"?\s*"""
)
# An edge list with a broken row, or a missing weight, has rows of two lengths too.
_FEWEST_LENGTHS = 3
_MOST_OF_ONE_LENGTH = 3 / 4  # Beyond this share, the other rows are faults in an edge list.
_LEAST_LONG = 1 / 10  # The share of lists with more than an end and a weight.


class _Split:
    """The first lines, below any header, as one pair of marks splits them."""

    def __init__(self, lines: pa.Array, layout: Lists, header: bool | None) -> None:
        nodes, lists = (each.to_pylist() for each in layout.split(lines))
        first = [*nodes[:1], *(lists[0] if lists else [])]
        title = columns.folded("".join(first[1:]))
        self.is_named = header is not False and bool(_LIST_NAME.fullmatch(title))
        later = {*nodes[1:], *(word for words in lists[1:] for word in words)}
        is_apart = header is None and len(first) == 2 and bool(later) and later.isdisjoint(first)
        is_apart = is_apart and not any(map(NUMERIC.fullmatch, first))
        has_names = columns.usual_ends(first) or all(map(columns.is_header_word, first))
        has_names = has_names or all(map(INTEGER.fullmatch, later))
        top = bool(self.is_named or header or (is_apart and has_names))
        self.layout, self.may_have_header = replace(layout, has_header=top), is_apart and not top
        self.nodes, self.lists = nodes[top:], lists[top:]
        self.ids = [*self.nodes, *(word for words in self.lists for word in words)]
        self.lengths = Counter(map(len, self.lists))
        self.is_numbered = all(map(INTEGER.fullmatch, self.ids))
        self.has_repeats = len(set(self.nodes)) < len(self.nodes)

    @staticmethod
    def best(head: bytes, options: GraphOptions) -> "_Split":
        """The split that a header confirms, or else the one that leaves the fewest marks in ids."""
        lines = lines_of(head, options.comment)[:SAMPLE_LINES]
        text, given = "\n".join(lines.to_pylist()), separator_of(options)
        # Where tabs set the fields apart, spaces belong to the ids or to the lists.
        has_tabs = all("\t" in line for line in lines.to_pylist())
        outers = [mark for mark in _OUTER if mark in text and not (has_tabs and mark == " ")]
        splits = (
            _Split(lines, Lists(outer, inner), options.header)
            for outer in ([given] if given else outers or [" "])
            for inner in dict.fromkeys([*(x for x in _INNER if x != outer and x in text), outer])
        )
        return min(splits, key=_Split._oddness)

    def _oddness(self) -> tuple[bool, int, bool]:
        marks = sum(map("".join(self.ids).count, ",;|\t "))
        return not self.is_named, marks + sum(x.endswith(":") for x in self.nodes), self.has_repeats

    def has_a_line_for_each_node(self) -> bool:
        """With several neighbours on some line, and no mark left over in any id."""
        if self.has_repeats or "" in self.nodes or len(self.ids) == len(self.nodes):
            return False
        if any(re.search(r"[,;|\t]|:$|^[:>]|^-+>", word) for word in self.ids):
            return False
        has_lone = self.is_numbered and self.layout.outer == ":" and 0 in self.lengths
        is_spaced = any(self.layout.inner in node for node in self.nodes)  # As names are.
        return (max(self.lengths) > 1 or has_lone) and not is_spaced

    def lists_numbers(self) -> bool:
        outer, inner, lengths = self.layout.outer, self.layout.inner, self.lengths.keys() - {0}
        if (outer, inner) == ("\t", " ") and self._is_varied():
            return len(lengths) > 1
        if inner == outer or (outer, inner) == ("\t", " "):
            long = sum(len(each) > 2 for each in self.lists) / len(self.lists)
            return (len(lengths) >= _FEWEST_LENGTHS and long >= _LEAST_LONG) or outer == ":"
        # 1;2,5 may hold a decimal comma, and 1,2 3 a mixture of separators.
        return outer in ("\t", ":", "->", " ") or len(self.lengths) > 1

    def lists_names(self, is_whole: bool) -> bool:
        """The further words of a line are nodes, where an edge list has parts of names."""
        is_alike = self.layout.inner == self.layout.outer
        known = {*self.nodes, *(x[0] for x in self.lists if len(x) == 1 or (x and is_alike))}
        words = {word for each in self.lists if len(each) > 1 for word in each}
        is_known = 2 * len(words & known) > len(words)
        if is_alike or (self.layout.outer, self.layout.inner) == ("\t", " "):
            is_known = words <= known if is_whole else is_known
            has_numbers = any(map(NUMERIC.fullmatch, words))
            return is_known and len(self.lengths.keys() - {0}) > 1 and not has_numbers
        # In a large graph, the first lines need not name each other.
        are_words = len(self.lengths) >= _FEWEST_LENGTHS and not any(" " in x for x in self.ids)
        return is_known or (are_words and self.layout.inner != " " and self._is_varied())

    def _is_varied(self) -> bool:
        return max(self.lengths.values()) <= _MOST_OF_ONE_LENGTH * len(self.lists)


def declared(head: bytes, is_sif: bool, options: GraphOptions) -> Lists:
    if not is_sif:
        return _Split.best(head, options).layout
    lines = lines_of(head, options.comment)[:SAMPLE_LINES].to_pylist()
    mark = separator_of(options) or ("\t" if "\t" in "".join(lines) else " ")
    return Lists(mark, mark, bool(options.header), has_relation=True)


def neighbors_are_dicts(sample: Sample) -> None:
    """Refuses a node and a dict of its neighbours, whose text would become a node."""
    lines = [sample.lines[place] for place in sample.places]
    if all(map(_NODE_AND_DICT.fullmatch, lines[1:] or lines)) and any(
        ":" in x.partition("{")[2] for x in lines
    ):
        raise InputError(
            f"{sample.where} has a node and a dict of its neighbours on each line, as in "
            f"{shown(lines[-1])}, and that shape is not read. Write a row for each edge: its "
            "start, its end and its weight."
        )


def first_line_counts_nodes_and_edges(sample: Sample) -> Finding[Metis] | None:
    """METIS has no mark of its own, and edge lists are called .graph too."""
    with suppress(InputError):
        layout = Metis.of(sample.head, sample.where)
        is_ragged = len(set(map(len, sample.rows[1:]))) > 1
        is_named = bool(re.search(r"\.graph(\.\w{2,3})?$", sample.where.lower()))
        is_mutual, adds_up = layout.checks(sample.head, sample.is_whole)
        if is_named and (
            (is_mutual and adds_up) or (is_ragged and (is_mutual or (adds_up and sample.is_whole)))
        ):
            return Finding("", reading=layout)
        if is_mutual and adds_up and is_ragged:
            return Finding("it fits that format", "pass --input-format adjacency", layout)
        if (is_mutual and adds_up) or (is_named and not is_ragged and (is_mutual or adds_up)):
            whole = "" if is_mutual and adds_up else ", if it is damaged or cut short"
            return Finding(f"it also fits the METIS format{whole}", "pass --input-format metis")
    return None


def each_line_lists_neighbors(sample: Sample) -> Finding[Lists] | None:
    split, where = _Split.best(sample.head, sample.options), sample.where
    if split.is_named and not split.nodes and columns.is_header_word(sample.rows[0][0]):
        raise no_edges(where)
    are_lists = split.has_a_line_for_each_node() and (
        split.is_named
        or (split.lists_numbers() if split.is_numbered else split.lists_names(sample.is_whole))
    )
    if not (are_lists and split.layout.has_header):
        _refuse_misplaced_header(sample, are_lists)
    if not are_lists:
        return None
    # With a constant number of fields, these may be names with spaces, or optional columns.
    has_spaces = split.layout.inner == " " and not split.is_numbered
    is_open = has_spaces or split.layout.inner == split.layout.outer != ":"
    is_constant = len(set(map(len, sample.rows))) == 1 and sample.dialect.separator != " "
    is_small = len(split.nodes) < MANY_ROWS or len(split.lengths) < _FEWEST_LENGTHS
    is_marked = split.is_named or split.layout.outer in (":", "->")
    # Under `src` and `dst`, a few names with commas are no reason to overrule the header.
    names_ends = split.layout.has_header and columns.usual_ends(sample.rows[0]) is not None
    are_few_names = names_ends and not split.is_numbered and len(split.nodes) < MANY_ROWS
    if (are_few_names or (is_open and is_constant and is_small)) and not is_marked:
        return Finding("each line may list a node's neighbours", "pass --input-format adjacency")
    if split.may_have_header:
        raise InputError(
            f"The first line of {where}, {shown(sample.lines[sample.places[0]])}, may be a header "
            "or a node with its neighbour. Say which with --header or --no-header."
        )
    return Finding("", reading=split.layout)


def _refuse_misplaced_header(sample: Sample, are_lists: bool) -> None:
    """A column that is called `neighbors`, and holds lists, in a layout that was not understood."""
    lines = [sample.lines[place] for place in sample.places]
    has_lists = are_lists or any(re.search(r'["\[][^"\]]*,[^"\]]*["\]]', line) for line in lines)
    for line in lines[:3] if has_lists else []:
        words = list(map(columns.folded, re.split("[,;|\t]", line)))
        if len(words) == 2 and any(map(_LIST_NAME.fullmatch, words)):
            raise InputError(
                f"{sample.where} seems to hold adjacency lists, under {shown(line)}. Give them one "
                "header as the first line, and a line for each node that begins with the node. If "
                "the rows are edges, name the ends with --src and --dst."
            )
