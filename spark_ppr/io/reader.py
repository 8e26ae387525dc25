"""Reading edges into a graph in this process. Spark's reader builds on it."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.config import limits
from spark_ppr.config.options import GraphOptions
from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Dataset, Stage
from spark_ppr.dataflow.threads import LocalDataset, Threads
from spark_ppr.errors import InputError, counted, listed, log
from spark_ppr.graph.construction.flow import BYTES_PER_NODE, build
from spark_ppr.graph.construction.numbering import FurtherNodes
from spark_ppr.graph.construction.scan import Scan, messages_of
from spark_ppr.graph.edges import Piece
from spark_ppr.graph.model import CsrGraph
from spark_ppr.graph.storage import read_graph
from spark_ppr.io import edge_types, objects
from spark_ppr.io.columns import Columns
from spark_ppr.io.detection import doubts
from spark_ppr.io.detection.formats import JSON_DOCUMENT
from spark_ppr.io.files import workbooks
from spark_ppr.io.files.decoding import BLOCK_BYTES, Decoder, document, opened
from spark_ppr.io.files.inputs import TABLE_PREFIX, Input, find_input
from spark_ppr.io.files.nesting import refuse_deep_nesting
from spark_ppr.io.files.stores import LOCAL
from spark_ppr.io.shapes import json_documents, reading
from spark_ppr.io.shapes.table import EdgeTable, nodes_of_sides
from spark_ppr.io.tables import chosen_columns, piece_of_table, regrouped
from spark_ppr.io.text import parser
from spark_ppr.io.text.layout import Layout
from spark_ppr.io.text.sniffing import no_edges

_OF_SHEETS = ("adjacency", "matrix", "sif")
# What a build in this process allocates at its peak, beyond the pieces, without and with weights.
_BYTES_PER_EDGE = {False: 18, True: 36}


@dataclass
class Edges:
    """Edges as they were read, before they are numbered."""

    name: str
    how: str
    scan: Scan
    options: GraphOptions  # With what the format declares.
    nodes: list[pa.Array] = field(default_factory=list)
    from_text: bool = False
    end_names: list[str] = field(default_factory=list)
    guesses: dict[str, Any] = field(default_factory=dict)  # As the options that would say so.
    is_edge_index: bool = False
    further: FurtherNodes | None = None
    first_row: list[str] | None = None  # If it has two fields, and may be no edge.

    @staticmethod
    def of_table(
        name: str, names: list[str], chosen: Columns, scan: Scan, options: GraphOptions
    ) -> "Edges":
        doubts.check_table_ends(scan, chosen, name)
        ends, guesses = [names[chosen.src], names[chosen.dst]], chosen.as_options(names, len(names))
        return Edges(name, chosen.describe(names), scan, options, end_names=ends, guesses=guesses)

    def in_format(self, kind: str) -> "Edges":
        guesses = {"input_format": kind.lower(), **self.guesses}
        return replace(self, how=f"{kind}; {self.how}", guesses=guesses)


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def refuse_for_prepared(options: GraphOptions, has_nodes: bool) -> None:
    if given := [*options.changed(), *["nodes"] * has_nodes]:
        raise InputError(
            f"The graph is prepared already, so {listed(given)} cannot apply. Leave that out, or "
            "prepare the graph anew with it."
        )


@contextmanager
def readable(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"{name} does not fit in this process's memory. Give it more.") from None
    except (pa.ArrowException, OSError, UnicodeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{name} cannot be read as {kind}: {reason}") from None


# The name of a step, some of the scanner's columns, and what a task makes of a part of those.
Scanner = Callable[[str, list[int], Callable[[pa.Table], Iterator[Any]]], Dataset]


class Reader:
    files = LOCAL

    def __init__(self, threads: Threads | None = None) -> None:
        self.threads = threads or Threads()
        # How the last edges were read, each of the other tables, and what was in doubt.
        self.guesses: dict[str, Any] = {}
        self.tables: dict[str, dict[str, Any]] = {}
        self.doubts: list[str] = []

    def find(self, path: str | os.PathLike[str], declared: str | None = None) -> Input:
        if os.fspath(path).startswith(TABLE_PREFIX):
            raise InputError(f"{path} names a catalog table, which needs Spark.")
        found = find_input(path, self.files, declared)
        if found.format != "xlsx":
            return found
        return replace(
            workbooks.as_text(found), format=declared if declared in _OF_SHEETS else "text"
        )

    def graph(
        self, source: Any, options: GraphOptions, nodes: FurtherNodes | None = None
    ) -> CsrGraph:
        """The graph of `source`: a path, or an object that this reader knows."""
        source = self.resolved(source, options.input_format)
        if isinstance(source, Input) and source.format == "prepared":
            refuse_for_prepared(options, nodes is not None)
            name, how, graph = source.name, "prepared graph", self.prepared(source)
        else:
            options = replace(options, bipartite=False) if options.two_sided else options
            with json_documents.naming_dicts(source):
                edges = replace(self.edges(source, options), further=nodes)
            if not (edges.scan.rows or nodes or any(map(len, edges.nodes))):
                raise no_edges(edges.name)
            name, how, self.guesses = edges.name, edges.how, edges.guesses
            found = (kind for digest in edges.scan.digests for kind in digest.kinds)
            edge_types.refuse_unknown(found, options.type_weights or {}, name)
            doubts.note_colliding_ids(edges.scan, edges.end_names)
            graph = self.build(edges)
            if edges.first_row:
                doubts.note_line_of_counts(edges.first_row, edges.scan.rows, graph, name)
            doubts.note_single_steps(graph)
            if edges.is_edge_index and nodes is None:
                doubts.note_gaps(graph)
            with suppress(pa.ArrowInvalid):  # Spark's strings need not be UTF-8.
                doubts.note_twins(graph.ids, edges.from_text)
        direction = "undirected" if graph.symmetric else "directed"
        sizes = f"{counted(graph.nodes, 'node')}, {counted(graph.arcs, 'arc')}"
        log.info("Read %s (%s): %s, %s.", name, how, direction, sizes)
        return graph

    def build(self, edges: Edges, folder: Path | None = None) -> CsrGraph:
        options = (
            replace(edges.options, undirected=True) if edges.options.two_sided else edges.options
        )
        return build(edges.scan, edges.nodes, edges.further, options, edges.from_text, folder)

    def hold(self, pieces: Iterable[Piece], name: str) -> Scan:
        """Keep the pieces, unless they have bad rows or their graph cannot fit in memory."""
        partitions: list[list[Message]] = []
        needed, is_doomed = 0, False
        for piece in pieces:
            is_doomed = is_doomed or bool(piece.faults)
            partitions.append(list(messages_of(piece))[: 1 if is_doomed else None])
            needed += 0 if is_doomed else len(piece) * _BYTES_PER_EDGE[piece.weights is not None]
            limits.require_memory(needed, f"The graph of {name}")
        return Scan.checked(LocalDataset(self.threads, partitions), name)

    def resolved(self, source: Any, declared: str | None = None) -> Any:
        return self.find(source, declared) if is_path(source) else source

    def prepared(self, source: Input) -> CsrGraph:
        if len(source.files) > 1:
            raise InputError(f"{source.name} holds several files. Name one prepared graph.")
        with source.store.local_copy(source.files[0].path) as path:
            return read_graph(path, source.name)

    def edges(self, source: Any, options: GraphOptions) -> Edges:
        if not isinstance(source, Input):
            return self._object_edges(source, options, "the edge table")
        if source.format in reading.SHAPED_FORMATS:
            with readable(source.name, source.format):
                if isinstance(found := reading.of_file(source, options), EdgeTable):
                    return self._shaped_edges(found, source.name)
            return self._text_edges(source, found, options)
        with readable(source.name, source.format):
            dataset = self.table(source)
            names = dataset.schema.names
            chosen = chosen_columns(names, options, source.name)
            if source.format in ("json", JSON_DOCUMENT):
                src, dst = (dataset.schema.types[place] for place in chosen.places[:2])
                json_documents.refuse_inexact_ids(src, dst, source.name)
            batches = dataset.to_batches(columns=[names[place] for place in chosen.places])
            scan = self._scan(EdgeTable(batches, "", options), source.name)
        return Edges.of_table(source.name, names, chosen, scan, options).in_format(source.format)

    def _object_edges(self, source: Any, options: GraphOptions, name: str) -> Edges:
        if shaped := reading.of_object(source, options):
            return self._shaped_edges(shaped, name)
        names = objects.column_names(source)
        options = objects.with_labels(source, options)
        chosen = chosen_columns(names, options, name)
        batches = objects.selected(source, chosen.places).to_batches()
        scan = self._scan(EdgeTable(batches, "", options), name)
        return Edges.of_table(name, names, chosen, scan, options)

    def _shaped_edges(self, table: EdgeTable, name: str) -> Edges:
        scan = self._scan(table, name)
        edges = Edges(name, table.how, scan, table.options, table.nodes, table.from_text)
        return replace(edges, guesses=table.guesses, is_edge_index=table.is_edge_index)

    def _scan(self, table: EdgeTable, name: str) -> Scan:
        convert = partial(piece_of_table, options=table.options, from_text=table.from_text)
        return self.hold(self.threads.map(convert, regrouped(table.batches)), name)

    def _text_edges(self, source: Input, layout: Layout, options: GraphOptions) -> Edges:
        decoder = Decoder(options.encoding)
        doubts.note_unused_numbers(layout, options)
        with readable(source.name, "text"):
            scan = self.text_scan(source, layout, decoder)
        declared, nodes = layout.declared, []
        if declared.shape:
            if (found := scan.rows) != declared.shape[2]:
                raise InputError(
                    f"{source.name} declares {declared.shape[2]:,} entries and has {found:,}. If "
                    "it is not cut short, mend the line with its size."
                )
            limits.require_memory(sum(declared.shape[:2]) * BYTES_PER_NODE, source.name)
            rows, columns = (pa.array(np.arange(1, size + 1)) for size in declared.shape[:2])
            nodes = nodes_of_sides(rows, columns, options, True, declared.spaces)
        how = "; ".join(filter(None, [layout.describe(), decoder.summary(source.name)]))
        options = replace(options, undirected=options.undirected or declared.undirected)
        names = [layout.names[place] for place in layout.columns.places[:2]] if layout.names else []
        edges = Edges(source.name, how, scan, options, nodes, True, names, layout.as_options())
        is_bare = declared.format == "text" and not layout.names and options.header is None
        if is_bare and layout.width == 2 and layout.first_rows:
            edges.first_row = layout.first_rows[0][:2]
        return edges

    def text_scan(self, source: Input, layout: Layout, decoder: Decoder) -> Scan:
        blocks = parser.blocks_of(source, layout, decoder)
        return self.hold(
            self.threads.map(partial(parser.piece_of, layout=layout), blocks), source.name
        )

    def table(self, source: Input) -> Any:
        """The table in the files of `source`, in the form that this reader works on."""
        from pyarrow import dataset

        if source.format in ("delta", "prepared"):
            raise InputError(f"{source.name} is a Delta table, which needs Spark, or no table.")
        if source.format == JSON_DOCUMENT:
            parts = (document(source.store, file.path, Decoder("utf-8")) for file in source.files)
            tables = [json_documents.table_of(data, source.name) for data in parts]
            return dataset.dataset(pa.concat_tables(tables, promote_options="default"))
        if source.format in reading.SHAPED_FORMATS:
            raise InputError(f"{source.name} is a graph ({source.format}). Give a list or a table.")
        for file in source.files if source.format == "json" else []:
            with opened(source.store, file.path) as stream:
                refuse_deep_nesting(iter(partial(stream.read, BLOCK_BYTES), b""), file.name)
        root = source.roots[0]
        files = partial(
            dataset.dataset,
            [file.path for file in source.files],
            partitioning="hive" if root.is_folder else None,
            partition_base_dir=root.path if len(source.roots) == 1 else os.path.dirname(root.path),
        )
        found = files(format=source.format)
        if source.format != "json":
            return found
        as_text = json_documents.keeping_text(found.schema)
        return files(format=dataset.JsonFileFormat(parse_options=as_text))

    def is_table(self, value: object) -> bool:
        return isinstance(value, Input) or objects.is_table(value)

    def column_names(self, table: Any) -> list[str]:
        if not isinstance(table, Input):
            return objects.column_names(table)
        with readable(table.name, table.format):
            return list(self.table(table).schema.names)

    def head(self, table: Any, rows: int, place: int) -> pa.Array:
        """The first values of one column."""
        if not isinstance(table, Input):
            return objects.selected(objects.head(table, rows), [place]).column(0)
        with readable(table.name, table.format):
            return self.table(table).head(rows, columns=[self.column_names(table)[place]]).column(0)

    def parts(self, table: Any, places: list[int]) -> Iterator[pa.Table]:
        """Some columns of a table that need not fit in memory, in at least one part."""
        if not isinstance(table, Input):
            whole = objects.selected(table, places)
            yield from regrouped(whole.to_batches()) if len(whole) else [whole]
            return
        with readable(table.name, table.format):
            dataset = self.table(table)
            scanner = dataset.scanner(columns=[dataset.schema.names[place] for place in places])
            parts = regrouped(scanner.to_batches())
            yield next(parts, scanner.projected_schema.empty_table())
            yield from parts

    def collect(self, table: Any, places: list[int]) -> pa.Table:
        return pa.concat_tables(self.parts(table, places))

    def scanner(self, table: Any, places: list[int]) -> Scanner:
        """For a table that is read several times, and on Spark stays on the executors."""
        parts = list(self.parts(table, places))

        def scan(name: str, some: list[int], run: Callable[[pa.Table], Iterator[Any]]) -> Dataset:
            stage = Stage(name, len(parts), lambda task, _: run(parts[task].select(some)))
            return self.threads.start(stage)

        return scan
