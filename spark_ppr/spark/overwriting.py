"""The ways to put rows into a table. None drops a user's table, or loses its rows if it fails."""

from contextlib import ExitStack

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import IntegralType

from spark_ppr.errors import InputError, RunError, log, note
from spark_ppr.io.files.stores import Store, parent_of
from spark_ppr.spark.frames import quoted
from spark_ppr.spark.tables import Table, full_name, literal
from spark_ppr.spark.writing import require_stored

# What an insert into all partitions needs, whatever the session is set to.
_ALL_PARTITIONS = {
    "spark.sql.sources.partitionOverwriteMode": "static",
    "hive.exec.dynamic.partition.mode": "nonstrict",
}
_OF_THE_FILES = ("transient_lastDdlTime", "delta.", "numFiles", "numRows", "totalSize")


def create(name: str, kind: str | None, rows: DataFrame, place: str | None = None) -> None:
    """A new table. Without a `kind`, the catalog chooses the format."""
    session = rows.sparkSession
    if kind is None:
        rows.writeTo(name).create()
    else:
        rows.write.options(**({"path": place} if place else {})).saveAsTable(name, kind, "error")
    try:
        require_stored(f"table:{name}", rows, session.table(name))
    except RunError:
        session.sql(f"DROP TABLE {Table.named(session, name).name}")
        raise


def by_a_commit(table: Table, rows: DataFrame) -> None:
    rows = _as_columns_of(table, rows)
    rows.writeTo(table.name).option("partitionOverwriteMode", "static").overwrite(F.lit(True))
    require_stored(table.name, rows, table.rows())


def by_a_commit_of_new_columns(table: Table, kind: str, rows: DataFrame) -> None:
    if kind == table.provider == "delta":
        # By its path. A REPLACE would drop its properties, and on Spark 3.5.7 it fails.
        writer = rows.write.options(overwriteSchema="true", partitionOverwriteMode="static")
        writer = writer.partitionBy(*(name.strip("`") for name in table.partitioning))
        writer.save(table.details["Location"], "delta", "overwrite")
    else:
        view = table.sibling("rows")[-1]
        layout = f"PARTITIONED BY ({', '.join(table.partitioning)})" * bool(table.partitioning)
        rows.createTempView(view)
        try:
            table.session.sql(f"REPLACE TABLE {table.name} USING {kind} {layout} AS TABLE `{view}`")
        finally:
            table.session.catalog.dropTempView(view)
    require_stored(table.name, rows, table.rows())


def by_swapping_files(table: Table, store: Store, folder: str, rows: DataFrame) -> None:
    """The catalog writes the rows into an empty twin of the table, whose folder is swapped in."""
    sql, rows, twin = table.session.sql, _as_columns_of(table, rows), table.sibling("new")
    draft, old = (f"{parent_of(folder)}/{twin[-1]}{end}" for end in ("", "_old"))
    with ExitStack() as undo:
        undo.callback(store.remove, draft)
        name, place = full_name(twin), literal(store.uri(draft))
        # Spark 3.5 takes no catalog's name here, and means its own.
        sql(
            f"CREATE TABLE {full_name(twin[1:])} LIKE {full_name(table.parts[1:])} LOCATION {place}"
        )
        try:
            store.make_folder(draft)
            _insert(rows, name, table)
            require_stored(table.name, rows, table.session.table(name))
        finally:
            sql(f"DROP TABLE {name}")  # It is external and has no properties, so its files stay.
        undo.callback(_look_again, table)
        _move(store, folder, old, undo)
        _move(store, draft, folder, undo)
        _look_again(table)
        require_stored(table.name, rows, table.rows())
        undo.pop_all()
    store.remove(old)


def behind_a_copy(table: Table, rows: DataFrame) -> None:
    """Where no folder can be swapped: INSERT OVERWRITE, with the old rows in another table."""
    session, rows, copy = table.session, _as_columns_of(table, rows), table.sibling("copy")
    create(full_name(copy), None if table.parts[0] != "spark_catalog" else "parquet", table.rows())
    log.info("Until the new rows are written, the old ones are also in %s.", ".".join(copy))
    try:
        _insert(rows, table.name, table)
        require_stored(table.name, rows, table.rows())
    except BaseException as error:
        try:
            _insert(session.table(full_name(copy)), table.name, table)
            require_stored(table.name, session.table(full_name(copy)), table.rows())
        except Exception:
            raise RunError(
                f"{table.name} could not be written, nor restored. Its old rows are in the table "
                f"{'.'.join(copy)}. Insert them from there, or run again."
            ) from error
        session.sql(f"DROP TABLE {full_name(copy)}")
        raise
    session.sql(f"DROP TABLE {full_name(copy)}")


def by_a_new_table(
    table: Table, kind: str, folder: tuple[Store, str] | None, rows: DataFrame
) -> None:
    """For other columns or another format. The old table stays whole, under another name.

    An external table hands its `folder` over, if one is given.
    """
    sql, new, old = table.session.sql, table.sibling("new"), table.sibling("replaced")
    properties = {k: v for k, v in table.properties().items() if not k.startswith(_OF_THE_FILES)}
    here = folder[0].uri(folder[1]) if folder else table.details.get("Location", "")
    place = f"{parent_of(here)}/{new[-1]}" if table.is_external else None

    def rename(parts: tuple[str, ...], to: tuple[str, ...]) -> None:
        sql(f"ALTER TABLE {full_name(parts)} RENAME TO {full_name(to[1:])}")

    def relocate(parts: tuple[str, ...], uri: str) -> None:
        sql(f"ALTER TABLE {full_name(parts)} SET LOCATION {literal(uri)}")

    with ExitStack() as undo:
        if folder:
            store, path = folder
            draft, aside = (f"{parent_of(path)}/{each[-1]}" for each in (new, old))
            undo.callback(store.remove, draft)
        create(full_name(new), kind, rows, place)
        undo.callback(sql, f"DROP TABLE {full_name(new)}")
        if folder:
            undo.callback(relocate, table.parts, here)
            _move(store, path, aside, undo)
            relocate(table.parts, store.uri(aside))
            _move(store, draft, path, undo)
            relocate(new, here)
        for before, after in ((table.parts, old), (new, table.parts)):
            rename(before, after)
            undo.callback(rename, after, before)
        require_stored(table.name, rows, table.rows())
        undo.pop_all()
    if properties:
        pairs = ", ".join(f"{literal(key)} = {literal(value)}" for key, value in properties.items())
        sql(f"ALTER TABLE {table.name} SET TBLPROPERTIES ({pairs})")
    moved = f" The new one is at {place}." if place and not folder else ""
    note(
        f"{'.'.join(table.parts)} had other columns or another format, so it is a new table now. "
        f"The old one is kept as {old[-1]}; drop it when you no longer need it.{moved}"
    )


def _as_columns_of(table: Table, rows: DataFrame) -> DataFrame:
    columns = []
    for field in table.rows().schema:
        column = quoted(field.name.lower())
        cast = column.cast(field.dataType)
        is_narrower = isinstance(field.dataType, IntegralType) and (
            field.dataType != rows.schema[field.name.lower()].dataType
        )
        if is_narrower:
            bits = {"tinyint": 7, "smallint": 15, "int": 31}.get(field.dataType.simpleString(), 63)
            if found := rows.where(~column.between(-(2**bits), 2**bits - 1)).select(column).take(1):
                raise InputError(
                    f"The column {field.name} of {table.name} cannot hold {found[0][0]}. Make it a "
                    "bigint, or write to a new table."
                )
        columns.append(cast.alias(field.name))
    return rows.select(*columns)


def _insert(rows: DataFrame, name: str, like: Table) -> None:
    """An insert takes no options, so the session's settings change for a moment."""
    session = rows.sparkSession
    with ExitStack() as undo:
        for key, value in _ALL_PARTITIONS.items() if like.partitioning else []:
            if (before := session.conf.get(key, None)) is None:
                undo.callback(session.conf.unset, key)
            else:
                undo.callback(session.conf.set, key, before)
            session.conf.set(key, value)
        rows.write.insertInto(name, overwrite=True)


def _look_again(table: Table) -> None:
    """Have the catalog note the partitions and the size that the table's folder has now."""
    if table.partitioning:
        table.session.sql(f"MSCK REPAIR TABLE {table.name} SYNC PARTITIONS")
    if "Statistics" in table.details:
        table.session.sql(f"ANALYZE TABLE {table.name} COMPUTE STATISTICS NOSCAN")
    table.rows()


def _move(store: Store, path: str, to: str, undo: ExitStack) -> None:
    # First, since a rename can take effect and still report an error. Without it this does nothing.
    undo.callback(store.move, to, path)
    if not store.move(path, to):
        raise RunError(f"Another run is writing {path} too. Run again once it has ended.")
