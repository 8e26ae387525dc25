"""A text file as a table: one id a line, or rows that are split like those of edges."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, doubt, shown
from spark_ppr.graph.edges import Faults, checked_weights, mask
from spark_ppr.io import columns
from spark_ppr.io.files.decoding import WINDOWS, Decoder
from spark_ppr.io.files.inputs import Input
from spark_ppr.io.lists.roles import TableKind, is_known
from spark_ppr.io.lists.table import File, Table, Witness
from spark_ppr.io.text import parser, sniffing
from spark_ppr.io.text.layout import Declared, Layout, Row, column, counts_up, filled
from spark_ppr.io.text.numbers import NUMERIC, Notation, notation_of
from spark_ppr.io.text.sniffing import Sample, is_coded_like, usual_width

_TITLE_LINES = 10
_NO_SEPARATOR = "\x1f"


def table_of(source: Input, file: File, kind: TableKind, graph: Witness) -> Table:
    options, where = GraphOptions(encoding=_encoding_of(source, file.encoding)), source.name
    try:
        head = parser.head_of(source, options)
        sample = sniffing.sample_of(
            head, replace(options, separator=_NO_SEPARATOR, quote='"'), where
        )
    except sniffing.NoRowsError:
        return Table.of_arrays(where, [pa.array([], pa.large_string())] * len(kind.ids))
    with suppress(InputError):  # Its advice would be for edges. The whole lines are named instead.
        split = sniffing.sample_of(head, options, where)
        sample = split if _has_columns(split, sample, kind, graph) else sample

    at, width = _header_of(sample, kind, graph), usual_width(sample.rows)
    first = 0 if at is None else at + 1
    while at is None and len(sample.rows[first]) < width and sample.rows[first][0][:1] in "#%":
        first += 1  # A comment without a space behind its mark.
    top, rows = sample.places[first - 1] + 1 if first else sample.top, sample.rows[first:]
    names = None if at is None else sample.rows[at]
    if (
        names
        and sample.dialect.separator == " "
        and len(names) > max(map(len, rows), default=width)
    ):
        names = None  # They hold spaces, so it is open which belongs to which column.
    names = names or sniffing.commented_header(sample.lines[:top], sample.dialect, width, options)
    width = max(map(filled, [names] if names else [row for row in rows if len(row) == width]))
    width = max([width, *(filled(row) for row in rows if names and len(row) == len(names))])
    marks, chosen = "#%"[:width], columns.Columns(0, 0, None)
    given = (
        sample.lines[:top],
        at is not None and width > 1,
        marks,
        False,
        False,
        Declared(),
        options,
    )
    layout = Layout(sample.dialect, width, chosen, names, *given)

    def texts_at(place: int) -> Row:
        return [row[place] for row in rows if len(row) > place]

    def read(places: list[int], weight: int | None) -> Iterator[list[pa.Array]]:
        texts = [] if weight is None else texts_at(weight)
        notation, decoder = (
            _notation_of(texts, layout, file.decimal, where),
            Decoder(options.encoding),
        )
        for block in parser.blocks_of(source, layout, decoder):
            yield _parsed(block, replace(layout, notation=notation), places, weight, where)
        decoder.summary(where)

    def first_rows(place: int) -> pa.Array:
        return pa.array(texts_at(place), pa.large_string())

    return Table.of(where, names[:width] if names else width, first_rows, read, is_text=True)


def _encoding_of(source: Input, given: str | None) -> str | None:
    """The option may be meant for the edges, so valid UTF-8 stays as it is."""
    if given is None:
        return None
    with suppress(InputError):
        blocks = partial((decoder := Decoder(None)).blocks, source.store)
        is_shifted = any(
            b"\x1b" in x for file in source.files for x in blocks(file.path)
        )  # ISO 2022
        if WINDOWS not in decoder.seen and not is_shifted:
            return None
    return given


def _has_columns(split: Sample, whole: Sample, kind: TableKind, graph: Witness) -> bool:
    """An id may hold any separator, so lines are split only on evidence."""
    lines, mark = [row[0] for row in whole.rows], split.dialect.separator
    is_headed = any(filled(row) > 1 and _is_header(row, graph) for row in split.rows[:_TITLE_LINES])
    if (
        len(kind.ids) > 1
        or kind.values
        or (is_headed and mark != " " and not graph.share(lines[:1]))
    ):
        return True
    if (width := usual_width(split.rows)) < 2 or graph.share(lines[1:] or lines):
        return False
    rows = [row for row in split.rows if len(row) == width]
    share = max(graph.share(list(each)) for each in zip(*rows, strict=True))
    if mark in ",;" and max(map(filled, split.rows)) == 1:  # As if an empty column followed.
        return True
    if not kind.is_open:
        return share > 0
    is_plain = mark == "\t" or graph.ids_are(pa.types.is_integer)
    is_split = share > (0 if is_plain else 0.5) and len(rows) == len(split.rows)
    if is_split != is_plain and (is_split or mark != " "):
        how = "split into columns" if is_split else "taken whole as ids"
        doubt(
            f"The lines of {split.where}, such as {shown(whole.lines[split.places[-1]])}, are "
            f"{how}. If they have columns, add a header that calls the ids' id. If not, quote each "
            "line."
        )
    return is_split


def _is_header(row: Row, graph: Witness) -> bool:
    """By its words alone."""
    fields = list(filter(None, row))
    if row[0] == "" and (fields == ["0"] or (counts_up(fields) and fields[0] == "0")):
        return True  # pandas has numbered the columns.
    if any(map(NUMERIC.fullmatch, fields)):
        return False
    is_plain = all(map(is_known, fields)) or any(map(columns.is_weight_word, row[1:]))
    has_known = any(map(is_known, fields)) and not graph.share(fields)
    return is_plain or has_known or columns.usual_ends(row) is not None


def _header_of(sample: Sample, kind: TableKind, graph: Witness) -> int | None:
    """The header's place among the rows. Those above it are titles."""
    rows, width = sample.rows, usual_width(sample.rows)

    def in_doubt(row: Row, is_header: bool, advice: str) -> None:
        taken = "its header" if is_header else "ids, and not for a header"
        doubt(
            f"{shown(', '.join(row))} at the top of {sample.where} is taken for {taken}. {advice}"
        )

    add_header = "If that is wrong, add a header above it."
    for at, row in enumerate(rows[: 1 if kind.is_open and width == 1 else _TITLE_LINES]):
        is_full, nodes = (
            len(row) >= width and (width == 1 or filled(row) > 1 or not row[-1]),
            graph.share(row),
        )
        if is_full and _is_header(row, graph):
            if nodes == 1 and rows[at + 1 : at + 2] != [row]:
                in_doubt(row, width > 1, add_header if width > 1 else "If it is one, remove it.")
            return None if nodes == 1 == width and rows[at + 1 : at + 2] != [row] else at
        if (is_full and nodes) or (width == 1 and row[0].isdigit()):
            break

    at = next(at for at, row in enumerate(rows) if len(row) == width)
    row, below = rows[at], [each for each in rows[at + 1 :] if len(each) == width]
    pairs = list(zip(row, map(list, zip(*below, strict=True)), strict=False))
    if not below or any(map(NUMERIC.fullmatch, row)):
        return None
    typed = sum(all(map(NUMERIC.fullmatch, values)) for _, values in pairs)
    if width > 3 and typed >= width - 1:  # A matrix, whose columns are named by nodes.
        return at
    if graph.share(row) or all(x in values or is_coded_like(x, values) for x, values in pairs[:1]):
        return None
    values = pairs[0][1]
    is_odd = graph.ids_are(pa.types.is_integer) if typed else is_coded_like(values[0], values)
    if width > 1 or (is_odd and (typed or not kind.is_open)):
        if width == 1 or not (typed or all(map(is_known, row))):
            in_doubt(row, True, f"{add_header} If it is right, call the ids' column node.")
        return at
    if (
        kind.is_open
        and below[1:]
        and (graph.share(values) == 1 or is_coded_like(values[0], values))
    ):
        in_doubt(row, False, "If it is a header, call it id. If not, add that header above it.")
    return None


def _notation_of(texts: Row, layout: Layout, decimal: str | None, where: str) -> Notation:
    if (
        decimal
        and not (given := Notation(decimal, True))
        .parse(pa.array(texts, pa.large_string()))
        .null_count
    ):
        return given
    return notation_of(texts, layout.dialect.separator, None, where)


def _parsed(
    block: parser.Block, layout: Layout, places: list[int], weight: int | None, where: str
) -> list[pa.Array]:
    comments = rb"(?m)^[%s]([ \t].*)?$|^[,;]+$" % layout.comment_marks.encode()
    data, wanted, faults = re.sub(comments, b"", block.data), max(places) + 1, Faults()
    records = layout.dialect.records(data, wanted)
    describe = partial(parser.line_of, replace(block, data=data), records)
    is_broken = (records.flags != 0) | (records.filled > layout.width)
    faults.add("with broken quotes or too many fields", "Mend them.", is_broken, describe)
    arrays = [column(records, place, wanted) for place in places]
    for at, place in enumerate(places):
        if place == weight:
            arrays[at] = layout.notation.parse(arrays[at])
            checked_weights(arrays[at], faults, describe, "Mend or drop them.")
        else:
            problem = f"with nothing in column {place + 1}"
            faults.add(problem, "Fill or drop them.", mask(pc.equal(arrays[at], "")), describe)
    faults.check(where)
    for row in np.flatnonzero(records.widths < layout.width)[:1].tolist():
        doubt(f"{where} has fewer than {layout.width} fields in {describe(row)}. Mend or drop it.")
    return arrays
