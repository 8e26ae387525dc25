"""The parser of delimited text, which both engines run on blocks of lines."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.config.limits import MAX_LINE_BYTES
from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, shown
from spark_ppr.graph.edges import Faults, Piece, at_least, make_piece, mask
from spark_ppr.graph.ids import as_integers, as_text
from spark_ppr.io import edge_types
from spark_ppr.io.files.decoding import Decoder
from spark_ppr.io.files.inputs import Input
from spark_ppr.io.files.stores import name_of
from spark_ppr.io.text.declarations import DIRECTIONS
from spark_ppr.io.text.layout import INTEGER, Layout, column, filled, is_spaced_comment
from spark_ppr.io.text.sniffing import HEAD_BYTES, no_edges
from spark_ppr.kernels.arrays import Array
from spark_ppr.kernels.loading.fields import UNCLOSED, Records


@dataclass(frozen=True)
class Block:
    data: bytes  # Whole lines of UTF-8.
    first_line: int = 1
    file: str = ""  # Named only where there are several.


@dataclass(frozen=True)
class Parsed:
    src: pa.Array
    dst: pa.Array
    weights: pa.Array | None
    both_ways: Array | None
    kinds: pa.Array | None
    faults: Faults
    describe: Callable[[int], str]


def head_of(source: Input, options: GraphOptions) -> bytes:
    head = b""
    for file in source.files:
        head = b""
        for block in Decoder(options.encoding).blocks(source.store, file.path, HEAD_BYTES):
            head += block
            if len(re.findall(rb"(?m)^[^#%\n]", block)) > 20 or len(head) > MAX_LINE_BYTES:
                break
        if head.strip().count(b"\n"):  # Spark's empty parts hold a header and nothing else.
            break
    if not head.strip():
        raise no_edges(source.name)
    return head


def blocks_of(source: Input, layout: Layout, decoder: Decoder) -> Iterator[Block]:
    """The lines below each file's preamble, in blocks that do not end inside quotes."""
    quote = layout.dialect.quote.encode()
    for file in source.files:
        name = name_of(file.path) if len(source.files) > 1 else ""
        line, held = 1, b""
        for index, data in enumerate(decoder.blocks(source.store, file.path)):
            data = held + (below_preamble(data, layout, file.path) if index == 0 else data)
            end = len(data)
            if quote and quote in data and len(held) < MAX_LINE_BYTES:
                records = layout.dialect.records(_without_comments(data, layout)[0], 0)
                if len(records.lines) and records.flags[-1] & UNCLOSED:
                    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1
                    end = int(ends[records.lines[-1] - 1]) if records.lines[-1] else 0
            yield Block(data[:end], line, name)
            line, held = line + data.count(b"\n", 0, end), data[end:]
        if held:
            yield Block(held, line, name)


def below_preamble(data: bytes, layout: Layout, path: str) -> bytes:
    """A file's first block with its comments, title and header blanked, so lines keep count."""
    expected, at = list(layout.preamble), 0
    while at < len(data) and (expected or not layout.has_anchor):
        end = data.index(b"\n", at)
        line = data[at:end].decode()
        if line in expected:
            del expected[: expected.index(line) + 1]
        elif line.strip(" \t") and not is_spaced_comment(line, layout.comment_marks):
            if layout.has_anchor:
                raise InputError(
                    f"{path} begins with {shown(line)}, and another file of the same input with "
                    f"{shown(expected[-1])}. Give all of them the same header."
                )
            break
        at = end + 1
    return b"\n" * data.count(b"\n", 0, at) + data[at:]


def _without_comments(data: bytes, layout: Layout) -> tuple[bytes, bool]:
    """`data` with its comment lines blanked, and whether any that is left may be one too."""
    marks, doubt = layout.comment_marks.encode(), False
    if not any(data.startswith(mark) or b"\n" + mark in data for mark in map(_byte, marks)):
        return data, False
    if layout.comments_are_certain:
        return re.sub(rb"(?m)^[%s].*" % marks, b"", data), False

    def blank(match: re.Match[bytes]) -> bytes:
        nonlocal doubt
        fields = layout.dialect.fields(match[0].decode())
        fits = filled(fields) <= layout.width <= len(fields)
        if not fits or (layout.integer_ids and not any(map(INTEGER.fullmatch, fields))):
            return b""
        doubt = True
        return match[0]

    return re.sub(rb"(?m)^[%s]([ \t].*)?$" % marks, blank, data), doubt


def _byte(value: int) -> bytes:
    return bytes([value])


def line_of(block: Block, records: Records, row: int) -> str:
    start = records.starts[row]
    text = block.data[start : block.data.index(b"\n", start)].decode()
    return f"{block.file} line {block.first_line + records.lines[row]}, {shown(text)}".strip()


def parse(block: Block, layout: Layout) -> Parsed:
    data, has_doubt = _without_comments(block.data, layout)
    chosen, declared = layout.columns, layout.declared
    wanted = 1 + max(*chosen.places, declared.direction_column or 0)
    records = layout.dialect.records(data, wanted)

    describe, faults = partial(line_of, replace(block, data=data), records), Faults()

    def refuse(is_bad: Array, problem: str, remedy: str) -> None:
        faults.add(problem, remedy, is_bad, describe)

    refuse(records.flags != 0, "with broken quotes", "Mend them, or pass --quote none.")
    refuse(
        (records.widths < layout.width) | (records.filled > layout.width),
        f"with other than {layout.width} fields",
        "Mend them, or say how the file is laid out with --separator, --comment or "
        "--input-format adjacency.",
    )
    if has_doubt:
        text = np.frombuffer(data, np.uint8)
        is_marked = np.isin(text[records.starts], list(layout.comment_marks.encode()))
        is_marked &= np.isin(text[records.starts + 1], list(b" \t"))
        refuse(is_marked, "that may be a comment or an edge", "Say which with --comment.")
    src, dst = column(records, chosen.src, wanted), column(records, chosen.dst, wanted)
    for ids, place in ((src, chosen.src), (dst, chosen.dst)):
        label = shown(layout.names[place]) if layout.names else place + 1
        remedy = "Drop or fill them, or name other ends with --src and --dst."
        refuse(mask(pc.equal(ids, "")), f"with an empty id in column {label}", remedy)
    if len(records.lines) < data.count(b"\n") and layout.dialect.quote.encode() in data:
        is_split = pc.or_(pc.match_substring(src, "\n"), pc.match_substring(dst, "\n"))
        refuse(mask(is_split), "with a line break in an id", "Mend their quotes.")
    if layout.names and not INTEGER.fullmatch(layout.names[chosen.src]):
        is_header = pc.and_(
            pc.equal(src, layout.names[chosen.src]), pc.equal(dst, layout.names[chosen.dst])
        )
        refuse(mask(is_header), "that repeats the header", "Remove it.")
    if declared.shape:
        sizes = np.array([[declared.shape[0]], [declared.shape[1]]])
        places = np.stack([as_integers(ends).fill_null(0).to_numpy() for ends in (src, dst)])
        is_outside: Any = ((places < 1) | (places > sizes)).any(axis=0)
        refuse(is_outside, "outside the matrix", "Mend them, or the line with its size.")

    weights = both_ways = None
    if chosen.weight is not None:
        texts = column(records, chosen.weight, wanted)
        weights = layout.notation.parse(
            _in_dicts(texts, layout) if layout.dialect.braces else texts
        )
        is_other_notation = pc.and_(
            weights.is_null(), pc.match_substring_regex(texts, r"^[\d.,]+$")
        )
        remedy = "Mend them, or name the decimal mark with --decimal."
        refuse(mask(is_other_notation), "with a weight in another notation", remedy)
    if declared.direction_column is not None:
        ways = pc.utf8_lower(column(records, declared.direction_column, wanted))
        is_known = mask(pc.is_in(ways, pa.array(DIRECTIONS, ways.type)))
        refuse(~is_known, "with an unknown Type", "Write Directed or Undirected.")
        both_ways = mask(pc.is_in(ways, pa.array(DIRECTIONS[1:3], ways.type)))
    types = None if chosen.kind is None else column(records, chosen.kind, wanted)
    return Parsed(src, dst, weights, both_ways, types, faults, describe)


def _in_dicts(dicts: pa.Array, layout: Layout) -> pa.Array:
    """The weights in NetworkX's dicts. As there, an edge without one weighs 1."""
    entry = (
        rf"""[{{,]\s*['"]{re.escape(layout.weight_key)}['"]\s*:\s*(?:np\.\w+\()?(?P<w>[^,)}} ]*)"""
    )
    weights = pc.struct_field(pc.extract_regex(dicts, entry), "w").fill_null("1")
    return pc.if_else(pc.match_substring_regex(dicts, r"^\{.*\}$"), weights, None)


def piece_of(block: Block, layout: Layout) -> Piece:
    parsed = parse(block, layout)
    src, dst, options = parsed.src, parsed.dst, layout.options
    if (spaces := layout.declared.spaces) and not options.two_sided:
        src, dst = in_space(spaces[0], src), in_space(spaces[1], dst)
    piece = make_piece(
        src,
        dst,
        at_least(parsed.weights, options.min_weight),
        parsed.describe,
        True,
        options.two_sided,
    )
    parsed.faults.extend(piece.faults)
    piece.faults, piece.both_ways = parsed.faults, parsed.both_ways
    if options.type_weights:
        edge_types.weigh(piece, parsed.kinds, options.type_weights)
    return piece


def in_space(space: str, ids: pa.Array) -> pa.Array:
    name, colon = (pa.scalar(text, pa.large_string()) for text in (space, ":"))
    return pc.binary_join_element_wise(name, as_text(ids, "bipartite"), colon)
