"""How finished rows become the table that the user gets."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from spark_ppr.graph.ids import as_text, as_type, public_type
from spark_ppr.graph.sides import Side
from spark_ppr.kernels.arrays import Array, Rows
from spark_ppr.kernels.results.ranking import ranks
from spark_ppr.request.model import Request

SEED_SETS = {"spark_ppr.sources": "seed sets"}
VECTORS = {"spark_ppr.features": "vectors"}  # Arrays that were given as `pyspark.ml` vectors.
# The columns of a source and a target: in scores, in similar items, and in recommendations.
ENDS = ("source", "target"), ("item", "similar_item"), ("user", "item")
_BATCH_ROWS = 1 << 16


def ends_among(columns: list[str]) -> tuple[str, str] | None:
    return next((ends for ends in ENDS if set(ends) <= set(columns)), None)


class Answer(ABC):
    shown_rows = 100  # By a command without an output.
    source_name = "source"  # Of the column that names the sources, if there is one.

    def __init__(self, request: Request, options: Mapping[str, Any]) -> None:
        self.request = request
        self.source_type = public_type(request.sources.names.type)
        self.node_type = public_type(self.side.ids.type)
        self.schema = pa.schema(self.fields())

    @property
    def side(self) -> Side:
        """The nodes that rows name as targets."""
        return Side(self.request.graph.ids)

    @abstractmethod
    def fields(self) -> Any:
        """The columns' names and types, in any form that `pyarrow.schema` takes."""

    def columns(self, rows: Rows) -> list[Array]:
        """The columns for whole sources, given in order of rank. Ids are still numbers."""
        columns = [rows.sources, rows.targets, *self.score_columns(rows.targets, rows.scores)]
        return [*columns, ranks(rows.sources)] if self.request.scores.top_k else columns

    def require_text(self) -> None:
        """Refuse columns that CSV cannot hold. Their types tell, so this precedes the work."""
        for field in self.schema:
            as_text(pa.array([], field.type), "CSV")

    def expected_rows(self) -> int | None:
        """Their number, if the question fixes it."""
        return self.request.filter.pair_count or None

    def note_gaps(self, rows: int, method: str) -> None:  # noqa: B027 (most have none)
        """Tell the user if a result of `rows` rows is shorter than they would expect."""

    def derived_options(self) -> dict[str, Any]:
        """What a manifest must add to the user's options, for an audit to ask the same again."""
        return {}

    def source_field(self) -> pa.Field:
        """Seed sets are marked as such, since one may be called like a node."""
        marks = SEED_SETS if self.request.sources.are_sets else None
        return pa.field(self.source_name, self.source_type, metadata=marks)

    def score_fields(self, name: str) -> dict[str, pa.DataType]:
        has_penalty = len(self.request.filter.factors) > 0
        return dict.fromkeys([name, "score"] if has_penalty else [name], pa.float64())

    def score_columns(self, targets: Array, scores: Array) -> list[Array]:
        """The plain scores, and with a penalty also the scores by which rows are ranked."""
        factors = self.request.filter.factors
        return [scores, scores * factors[targets]] if len(factors) else [scores]

    def finished(self, rows: Rows) -> Iterator[Any]:
        """What a task yields for some whole sources."""
        return self.batches(self.columns(rows))

    def batches(self, columns: list[Any]) -> Iterator[pa.RecordBatch]:
        for start in range(0, len(columns[0]), _BATCH_ROWS):
            yield self.batch([each[start : start + _BATCH_ROWS] for each in columns])

    def batch(self, columns: list[Array]) -> pa.RecordBatch:
        names = self.request.sources.names
        lookups = dict.fromkeys(["target", "node", "item", "similar_item"], self.side.ids)
        arrays = [
            as_type(ids.take(column), field.type)
            if (ids := names if field.name == self.source_name else lookups.get(field.name))
            else column
            for field, column in zip(self.schema, columns, strict=True)
        ]
        return pa.record_batch(arrays, schema=self.schema)


class Scores(Answer):
    def fields(self) -> list[Any]:
        fields = {"target": self.node_type} | self.score_fields("ppr")
        fields |= {"rank": pa.int32()} if self.request.scores.top_k else {}
        return [self.source_field(), *fields.items()]
