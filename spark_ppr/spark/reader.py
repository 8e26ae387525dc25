"""Reading edges on Spark: its tasks scan, parse and check them, with the same parsers."""

import codecs
import math
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from inspect import signature
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_type
from pyspark.sql.types import AtomicType, DataType, StringType, UserDefinedType

from spark_ppr.config.options import GraphOptions
from spark_ppr.dataflow.messages import Message, decode, encode, message
from spark_ppr.dataflow.stages import Dataset, Held, Stage, share
from spark_ppr.dataflow.threads import LocalDataset
from spark_ppr.errors import InputError, log
from spark_ppr.graph.construction.numbering import FurtherNodes
from spark_ppr.graph.construction.scan import EdgeBatch, Scan, messages_of
from spark_ppr.graph.construction.spreading import spread
from spark_ppr.graph.edges import Piece
from spark_ppr.graph.ids import plain
from spark_ppr.graph.model import CsrGraph
from spark_ppr.io import objects
from spark_ppr.io.files import decoding
from spark_ppr.io.files.decoding import Decoder
from spark_ppr.io.files.inputs import TABLE_PREFIX, Input
from spark_ppr.io.files.lakehouse import DeltaPart
from spark_ppr.io.files.nesting import too_deep
from spark_ppr.io.files.stores import LocalStore, is_hidden, parent_of
from spark_ppr.io.objects import is_graph_frame
from spark_ppr.io.reader import Edges, Reader, Scanner, is_path
from spark_ppr.io.shapes.json_documents import refuse_inexact_ids
from spark_ppr.io.tables import chosen_columns, piece_of_table, regrouped
from spark_ppr.io.text import parser
from spark_ppr.io.text.layout import Layout
from spark_ppr.kernels.arrays import Array
from spark_ppr.spark.datasets import SparkDataset
from spark_ppr.spark.engine import Spark
from spark_ppr.spark.frames import batches_of, from_arrow, quoted
from spark_ppr.spark.shipping import Shipment
from spark_ppr.spark.tasks import ArrowInput

UNREADABLE = re.compile(
    r"FAILED_READ_FILE|MALFORMED_RECORD|CANNOT_READ_FILE|not a Parquet file|Malformed ORC|"
    r"EOFException|ZipException|Could not read footer|incorrect (data|header) check|CRC error|"
    r"ChecksumException|ParquetDecodingException|can not read class|Encountered error while reading"
)
# Up to this many edges, the driver's threads are done before Spark has scheduled the stages.
_LOCAL_ROWS = 1 << 21
_LOAD_BYTES = 64 << 20
_SPARK_FORMATS = ("text", "parquet", "orc", "json", "delta", "prepared")
_STRICT = {"ignoreCorruptFiles": "false", "ignoreMissingFiles": "false", "mode": "FAILFAST"}


def by_place(frame: DataFrame, places: list[int]) -> DataFrame:
    """Columns by position, so that no name is ever parsed as SQL."""
    numbered = frame.toDF(*(f"c{place}" for place in range(len(frame.columns))))
    fields = (numbered.schema[place] for place in places)
    # Ids are compared byte by byte, whatever their column's collation is.
    return numbered.select(
        *(
            F.col(x.name).cast(StringType()) if isinstance(x.dataType, StringType) else x.name
            for x in fields
        )
    )


def _arrow_type(kind: DataType) -> pa.DataType:
    """From Spark 4.2 on, a type with times needs their zone."""
    zone: Any = {"timezone": "UTC"} if "timezone" in signature(to_arrow_type).parameters else {}
    return to_arrow_type(kind, **zone)


def delta_missing() -> InputError:
    return InputError(
        "This Spark session has no Delta Lake. "
        + ("" if find_spec("delta") else "Install the extra `delta` of spark-ppr. ")
        + "A command that starts Spark loads it if given --input-format delta. Any other session "
        "needs Delta's package and settings; see docs/inputs.md."
    )


@message
class _TextNote(NamedTuple):
    encodings: list[str]
    # Something in the file can only be judged, or given its line, by reading from the top.
    needs_order: bool


class SparkReader(Reader):
    def __init__(self, engine: Spark) -> None:
        super().__init__()
        self.engine, self.session, self.files = engine, engine.session, engine.cluster.files

    def graph(
        self, source: Any, options: GraphOptions, nodes: FurtherNodes | None = None
    ) -> CsrGraph:
        with self.engine.actions.dropping_all():
            return super().graph(source, options, nodes)

    def resolved(self, source: Any, declared: str | None = None) -> Any:
        if is_path(source) and (name := os.fspath(source)).startswith(TABLE_PREFIX):
            with self._readable(name):
                frame = self.session.table(name.removeprefix(TABLE_PREFIX))
                _ = frame.schema  # Spark Connect looks the table up only now.
                return frame
        return super().resolved(source, declared)

    def _is_for_executors(self, source: object) -> bool:
        """Whether `source` is files that they can read. The driver reads the others itself."""
        if isinstance(source, Input) and source.format not in _SPARK_FORMATS:
            return False
        if not isinstance(source, Input) or not isinstance(source.store, LocalStore):
            return isinstance(source, Input)
        files = (
            source.store.children(f"{source.delta.table}/_delta_log")
            if source.delta
            else source.files
        )
        paths = [Path(file.path) for file in files if not file.is_folder]
        is_seen = all(map(self.engine.cluster.shipper.executors_see, {*paths[:1], *paths[-1:]}))
        if source.delta and not is_seen:
            raise InputError(
                f"{source.name} is on this machine's disk, which the executors do not share, and "
                "only they can read Delta. Put it in a shared folder, or at a URI."
            )
        return is_seen

    def edges(self, source: Any, options: GraphOptions) -> Edges:
        if isinstance(source, Input) and source.format != "text" and self._is_for_executors(source):
            with self._readable(source.name):
                frame, is_json = self._frame(source), source.format == "json"
                edges = self._frame_edges(frame, options, source.name, is_json)
            return edges.in_format(source.format)
        if is_graph_frame(source):
            if options.two_sided:
                return self.edges(source.edges, options)
            ends = replace(options, src=options.src or "src", dst=options.dst or "dst")
            edges = self._frame_edges(source.edges, ends, "the GraphFrame")
            place = source.vertices.columns.index("id")
            return replace(edges, nodes=[plain(self.collect(source.vertices, [place]).column(0))])
        if isinstance(source, DataFrame):
            return self._frame_edges(source, options, "the edge table")
        return super().edges(source, options)

    def _frame_edges(
        self, frame: DataFrame, options: GraphOptions, name: str, is_json: bool = False
    ) -> Edges:
        chosen = chosen_columns(frame.columns, options, name)
        if is_json:
            src, dst = (_arrow_type(frame.schema[at].dataType) for at in chosen.places[:2])
            refuse_inexact_ids(src, dst, name)
        scanned = partial(_table_messages, options)
        dataset = self.engine.scan("reading", by_place(frame, chosen.places), scanned)
        return Edges.of_table(name, frame.columns, chosen, self._checked(dataset, name), options)

    def _checked(self, dataset: Held, name: str) -> Scan:
        scan = Scan.checked(dataset, name)
        if scan.rows > _LOCAL_ROWS:
            return replace(scan, dataset=spread(dataset))
        return replace(scan, dataset=LocalDataset(self.threads, [list(dataset.gather(EdgeBatch))]))

    def build(self, edges: Edges, folder: Path | None = None) -> CsrGraph:
        is_large = edges.scan.rows > _LOCAL_ROWS
        return super().build(edges, self.engine.cluster.shipper.folder if is_large else None)

    def hold(self, pieces: Iterable[Piece], name: str) -> Scan:
        """Pieces that only the driver can read. If they are many, they go by way of its disk."""
        pieces, first, rows = iter(pieces), [], 0
        for piece in pieces:
            first.append(piece)
            if (rows := rows + len(piece)) > _LOCAL_ROWS:
                break
        else:
            return super().hold(first, name)
        with tempfile.TemporaryFile(dir=self.engine.cluster.shipper.folder) as spool:
            messages = chain.from_iterable(map(messages_of, chain(first, pieces)))
            ends = np.cumsum([0, *(spool.write(encode(each).data) for each in messages)])
            spool.flush()
            data = np.asarray(np.memmap(spool, mode="r"))
        tasks = math.ceil(len(data) / _LOAD_BYTES)
        stage = Stage("loading", tasks, partial(_spooled, data, ends, tasks))
        return self._checked(self.engine.start(stage).held(), name)

    def text_scan(self, source: Input, layout: Layout, decoder: Decoder) -> Scan:
        if _splits_into_lines(source, decoder.encoding) and self._is_for_executors(source):
            if dataset := self._parsed_in_tasks(source, layout, decoder):
                return self._checked(dataset, source.name)
            log.debug("Reading %s again on the driver, in order.", source.name)
        return super().text_scan(source, layout, decoder)

    def _parsed_in_tasks(self, source: Input, layout: Layout, decoder: Decoder) -> Held | None:
        paths = [source.store.pattern(file.path) for file in source.files]
        reader = self.session.read.options(**_STRICT, recursiveFileLookup="true")
        at_top = F.col("_metadata.file_block_start") == 0
        lines = reader.text(paths).select(
            F.concat("value", F.lit("\n")).cast("binary").alias("line"),
            F.when(at_top, F.xxhash64("_metadata.file_path")).otherwise(0).alias("top_of"),
        )
        parsed = partial(_text_messages, layout, decoder.encoding)
        try:
            dataset = self.engine.scan("reading", lines, parsed)
        except Exception as error:
            if UNREADABLE.search(str(error)):
                return None
            raise
        notes = list(dataset.collect(_TextNote))
        if any(each.needs_order for each in notes):
            dataset.release()
            return None
        decoder.seen.update(*(each.encodings for each in notes))
        return dataset

    def _frame(self, source: Input) -> DataFrame:
        if source.format == "prepared":
            raise InputError(f"{source.name} is a prepared graph, not a table.")
        reader = self.session.read.format(source.format).options(**_STRICT)
        if source.format == "delta":
            return self._delta(source, source.delta or DeltaPart(source.roots[0].path, {}))
        parents = {parent_of(root.path) for root in source.roots}
        if len(source.roots) > 1 and len(parents) == 1 and source.roots[0].is_folder:
            reader = reader.option("basePath", source.store.uri(parents.pop()))
        depth = source.roots[0].path.count("/") + 1
        if any("=" not in step for file in source.files for step in file.path.split("/")[depth:-1]):
            # Spark would pass over folders that are no partitions, and the other engine does not.
            reader = reader.option("recursiveFileLookup", "true")
        return reader.load([source.store.pattern(root.path) for root in source.roots])

    def _delta(self, source: Input, part: DeltaPart) -> DataFrame:
        frame = self.session.read.format("delta").load(source.store.uri(part.table))
        for name, value in part.partition.items():
            column = quoted(name)
            wanted = F.lit(value).cast(frame.select(column).schema[0].dataType)
            frame = frame.where(column.eqNullSafe(wanted)).drop(column)
        return frame

    def is_table(self, value: object) -> bool:
        return isinstance(value, DataFrame) or super().is_table(value)

    def column_names(self, table: Any) -> list[str]:
        if self._is_for_executors(table):
            with self._readable(table.name):
                return self._frame(table).columns
        return table.columns if isinstance(table, DataFrame) else super().column_names(table)

    def head(self, table: Any, rows: int, place: int) -> pa.Array:
        if self._is_for_executors(table):
            with self._readable(table.name):
                return self.head(self._frame(table), rows, place)
        if not isinstance(table, DataFrame):
            return super().head(table, rows, place)
        if not isinstance(table.schema[place].dataType, AtomicType):
            return pa.array([])
        return pa.array([row[0] for row in by_place(table, [place]).take(rows)])

    def parts(self, table: Any, places: list[int]) -> Iterator[pa.Table]:
        if self._is_for_executors(table):
            with self._readable(table.name):
                yield from self.parts(self._frame(table), places)
        elif isinstance(table, DataFrame):
            parts = regrouped(batches_of(self.engine, frame := by_place(table, places)))
            types = ((field.name, _arrow_type(field.dataType)) for field in frame.schema)
            yield next(parts, None) or pa.schema(types).empty_table()
            yield from parts
        else:
            yield from super().parts(table, places)

    def scanner(self, table: Any, places: list[int]) -> Scanner:
        if self._is_for_executors(table):
            with self._readable(table.name):
                table = self._frame(table)
        if isinstance(table, DataFrame):
            frame = by_place(table, places)
        else:
            frame = from_arrow(self.engine, objects.by_place(self.collect(table, places).columns))
        columns = [
            F.unwrap_udt(x.name).alias(x.name)
            if isinstance(x.dataType, UserDefinedType)
            else x.name
            for x in frame.schema
        ]

        def scan(name: str, some: list[int], run: Callable[[pa.Table], Iterator[Any]]) -> Dataset:
            each = partial(_each_part, self.engine.cluster.shipper.ship(run))
            return SparkDataset(
                self.engine.actions, frame.select([columns[at] for at in some]), each, (name,)
            )

        return scan

    @contextmanager
    def _readable(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            message = str(error)
            if "nesting depth" in message:
                raise too_deep(name) from None
            if re.search(r"data source: delta|DELTA_CONFIGURE|DeltaCatalog", message):
                raise delta_missing() from None
            if not isinstance(error, AnalysisException) and not UNREADABLE.search(message):
                raise
            causes = [line for line in message.splitlines() if UNREADABLE.search(line)]
            reason = re.sub(
                r"^.*(Exception|Error): ", "", (causes or message.strip().splitlines())[0]
            )
            raise InputError(f"{name} cannot be read: {reason[:400]}") from None


def _splits_into_lines(source: Input, encoding: str | None) -> bool:
    """Whether Spark's line reader, which goes by file names and single bytes, sees these right."""
    if encoding and codecs.lookup(encoding).name not in ("utf-8", "cp1252", "iso8859-1", "ascii"):
        return False
    head = source.store.read(source.files[0].path, 16)
    suffix = decoding.compression(head)
    with decoding.opened(source.store, source.files[0].path) as stream:
        marked = decoding.marked_encoding(stream.read(512))
    claims = {
        re.sub(r".*?(\.(gz|bz2|xz|zst|lz4|snappy|deflate))?$", r"\1", f.name, count=1)
        for f in source.files
    }
    is_plainly_named = not any(is_hidden(file.path) or ":" in file.name for file in source.files)
    is_narrow = marked is None or (marked == "utf-8" and encoding is None)
    return claims == {suffix} and suffix in ("", ".gz", ".bz2") and is_narrow and is_plainly_named


def _spooled(
    data: Array, ends: Array, tasks: int, task: int, _: Iterable[Message]
) -> Iterator[Message]:
    for index in share(range(len(ends) - 1), task, tasks):
        yield decode(pa.py_buffer(data[ends[index] : ends[index + 1]]))


def _each_part(run: Shipment, batches: ArrowInput) -> Iterator[Any]:
    for table in regrouped(batches):
        yield from run.open()(table)


def _table_messages(options: GraphOptions, batches: ArrowInput) -> Iterator[Message]:
    for table in regrouped(batches):
        yield from messages_of(piece_of_table(table, options))


def _text_messages(layout: Layout, encoding: str | None, batches: ArrowInput) -> Iterator[Message]:
    decoder, needs_order = Decoder(encoding), False
    try:
        for top_of, runs in groupby(_runs(batches), key=lambda run: run[0]):
            for index, raw in enumerate(_joined(data for _, data in runs)):
                data = raw.decode(encoding).encode() if encoding else decoder.utf8(raw, "")
                data = decoding.checked(data, "")
                if top_of and index == 0:
                    data = parser.below_preamble(data, layout, "")
                piece = parser.piece_of(parser.Block(data), layout)
                piece.faults.check("")
                yield from messages_of(piece)
    except (InputError, UnicodeError):
        needs_order = True
    yield _TextNote(sorted(decoder.seen), needs_order)


def _runs(batches: ArrowInput) -> Iterator[tuple[int, pa.Buffer]]:
    """The lines' bytes, in runs that come from the top of one file, or from no top."""
    for batch in batches:
        lines, tops = batch["line"].cast(pa.large_binary()), batch["top_of"].to_numpy()
        ends = np.frombuffer(lines.buffers()[1], np.int64)[lines.offset :]
        cuts = [0, *(np.flatnonzero(tops[1:] != tops[:-1]) + 1), len(tops)]
        for start, stop in zip(cuts, cuts[1:] if len(tops) else [], strict=False):
            yield int(tops[start]), lines.buffers()[2][ends[start] : ends[stop]]


def _joined(runs: Iterable[pa.Buffer]) -> Iterator[bytes]:
    held = bytearray()
    for run in runs:
        held += memoryview(run)
        if len(held) >= decoding.BLOCK_BYTES:
            yield bytes(held)
            held.clear()
    if held:
        yield bytes(held)
