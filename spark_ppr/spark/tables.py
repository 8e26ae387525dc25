"""What a catalog says of a table, and the statements that are sent to it."""

import re
import uuid
from dataclasses import dataclass
from itertools import dropwhile, takewhile

from pyspark.sql import DataFrame, Row, SparkSession
from pyspark.sql.types import DataType, IntegralType, StringType, StructType

from spark_ppr.spark.frames import identifier

# Formats of plain files. An overwrite deletes the old ones before it has written the new.
PLAIN_FILES = ("parquet", "orc", "json", "csv", "text", "avro", "hive")
_DETAILS = "# Detailed Table Information"


def literal(text: str) -> str:
    """`text` for SQL. Spark would fill in ${...} even between quotes."""
    return "'" + re.sub(r"['\\$]", lambda found: f"\\u{ord(found[0]):04x}", text) + "'"


@dataclass(frozen=True)
class Table:
    session: SparkSession
    parts: tuple[str, ...]  # Of its full name: catalog, namespace and table.
    details: dict[str, str]
    partitioning: list[str]  # Columns, or transforms of them as SQL.

    @staticmethod
    def named(session: SparkSession, name: str) -> "Table":
        found = session.catalog.getTable(name)
        catalog = [found.catalog] if found.catalog else []
        return Table.at(session, (*catalog, *(found.namespace or []), found.name))

    @staticmethod
    def at(session: SparkSession, parts: tuple[str, ...]) -> "Table":
        rows = session.sql(f"DESCRIBE TABLE EXTENDED {full_name(parts)}").collect()

        def below(title: str) -> list[Row]:
            # A column may be called like a title, but has a type beside it.
            return list(dropwhile(lambda row: (row[0], row[1]) != (title, ""), rows))[1:]

        def section(title: str) -> list[tuple[str, str]]:
            lines = takewhile(lambda row: row[0] and row[1], below(title))
            return [(row[0], row[1]) for row in lines if row[0] != "# col_name"]

        columns = [identifier(name.strip("`")) for name, _ in section("# Partition Information")]
        transforms = [text for _, text in section("# Partitioning")]
        details = {row[0]: row[1] for row in below(_DETAILS)}
        return Table(session, parts, details, columns or transforms)

    @property
    def name(self) -> str:
        return full_name(self.parts)

    @property
    def provider(self) -> str:
        return self.details.get("Provider", "").lower()

    @property
    def is_view(self) -> bool:
        return not self.details or "VIEW" in self.details.get("Type", "")

    @property
    def is_external(self) -> bool:
        return self.details.get("Type") == "EXTERNAL"

    @property
    def is_bucketed(self) -> bool:
        return "Num Buckets" in self.details

    def has_format(self, kind: str | None) -> bool:
        is_hive = self.provider == "hive"
        return kind in (None, self.provider) or (
            is_hive and f".{kind}." in self.details.get("Serde Library", "")
        )

    def rows(self) -> DataFrame:
        if self.provider != "delta":  # Delta reads its log anew, and cannot refresh a bare path.
            self.session.catalog.refreshTable(self.name)
        return self.session.table(self.name)

    def takes(self, schema: StructType) -> bool:
        """Whether it has just these columns, in any order, and types that keep their values."""
        own = {field.name.lower(): field.dataType for field in self.rows().schema}
        return own.keys() == set(schema.names) and all(
            _family(own[field.name]) == _family(field.dataType) for field in schema
        )

    def partitioned_by_others(self, names: list[str]) -> list[str]:
        """Those of its columns that it is partitioned by, and that are not among `names`."""
        lost = (column for column in self.rows().columns if column.lower() not in names)
        texts = " ".join(self.partitioning)
        return [each for each in lost if re.search(rf"(?<!\w){re.escape(each)}(?![\w(])", texts)]

    def properties(self) -> dict[str, str]:
        rows = self.session.sql(f"SHOW TBLPROPERTIES {self.name}").collect()
        comment = {"comment": self.details["Comment"]} if "Comment" in self.details else {}
        return {row[0]: row[1] for row in rows} | comment

    def sibling(self, purpose: str) -> tuple[str, ...]:
        """A fresh name in the same database."""
        stem = re.sub(r"\W", "_", self.parts[-1], flags=re.ASCII)[:100]
        return *self.parts[:-1], f"{stem}_{purpose}_{uuid.uuid4().hex[:8]}"


def full_name(parts: tuple[str, ...]) -> str:
    return ".".join(map(identifier, parts))


def _family(kind: DataType) -> str:
    if isinstance(kind, IntegralType | StringType):  # Of any width, or any collation.
        return "integer" if isinstance(kind, IntegralType) else "text"
    return kind.simpleString()
