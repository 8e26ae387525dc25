"""A catalog table or a Delta folder as the output. How to write it is settled before the work."""

from collections.abc import Callable, Iterable
from functools import partial
from urllib.parse import unquote

from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from spark_ppr.errors import InputError, listed
from spark_ppr.io.files.inputs import TABLE_PREFIX
from spark_ppr.io.files.stores import Store, is_hidden
from spark_ppr.io.output.destination import Destination, refuse_overlap
from spark_ppr.spark import overwriting
from spark_ppr.spark.cluster import Cluster
from spark_ppr.spark.tables import PLAIN_FILES, Table
from spark_ppr.spark.writing import reaches, require_reach, require_stored

Write = Callable[[DataFrame], None]  # Raises unless the rows read back from the table.

_OWN = "spark_catalog"
_TRANSACTIONAL = ("delta", "iceberg", "hudi", "paimon")
# By a word in the name of a catalog's class. Any other catalog is left to choose.
_OWN_FORMATS = {"iceberg": "iceberg", "delta": "delta", "unitycatalog": "delta"}


def _plugin_of(cluster: Cluster, table: str) -> str | None:
    """The class of the table's catalog, if that is plugged in and has its own store of tables."""
    first, dot, _ = table.replace("`", "").partition(".")
    is_named = dot and (first == _OWN or cluster.setting(f"spark.sql.catalog.{first}"))
    catalog = first if is_named else cluster.session.catalog.currentCatalog()
    plugin = cluster.setting(f"spark.sql.catalog.{catalog}")
    is_sparks = catalog == _OWN and (plugin in ("", "builtin") or plugin.endswith(".DeltaCatalog"))
    return None if is_sparks else plugin


def require_lasting(cluster: Cluster, table: str) -> None:
    """For a session that ends with the command."""
    is_in_memory = cluster.setting("spark.sql.catalogImplementation", "in-memory") == "in-memory"
    if is_in_memory and _plugin_of(cluster, table) is None:
        raise InputError(
            f"table:{table} would be gone with this process, since Spark's catalog is in memory. "
            "Set spark.sql.catalogImplementation=hive, name another catalog, or write to a path."
        )


def require_writable(cluster: Cluster, name: str, overwrite: bool, inputs: Iterable[str]) -> None:
    """What can be refused before the edges are read."""
    catalog = cluster.session.catalog
    if catalog.tableExists(name):
        table = Table.named(cluster.session, name)
        read = (each.removeprefix(TABLE_PREFIX) for each in inputs if each.startswith(TABLE_PREFIX))
        others = (Table.named(cluster.session, each) for each in read if catalog.tableExists(each))
        if any(other.parts == table.parts for other in others):
            raise InputError(f"The output table:{name} is also an input. Choose another.")
        if table.is_view:
            raise InputError(f"table:{name} is a view. Name a table, or a new one.")
        if not overwrite:
            raise InputError(f"table:{name} exists. Choose another name, or pass --overwrite.")
        if folder := _folder_of(cluster, table):
            refuse_overlap(folder[1], inputs, cluster.files)
            require_reach(cluster, *folder, "a table")
    elif cluster.context and _plugin_of(cluster, name) is None:
        database = name.rpartition(".")[0] or catalog.currentDatabase()
        if not catalog.databaseExists(database):
            raise InputError(f"The database of table:{name} does not exist. Create it first.")
        parent = catalog.getDatabase(database).locationUri
        require_reach(cluster, *cluster.files.locate(f"{parent}/table"), "a table")


def table_writer(
    cluster: Cluster, name: str, schema: StructType, kind: str | None, overwrite: bool
) -> Write:
    """`kind` is the format that the user has named, if any."""
    plugin, label = _plugin_of(cluster, name), f"table:{name}"
    if not (overwrite and cluster.session.catalog.tableExists(name)):
        own = (each for word, each in _OWN_FORMATS.items() if word in str(plugin).lower())
        kind = kind or ("parquet" if plugin is None else next(own, None))
        return partial(overwriting.create, name, kind)
    table = Table.named(cluster.session, name)
    is_in_plugin = plugin is not None and table.provider not in PLAIN_FILES
    if table.provider in _TRANSACTIONAL and (table.has_format(kind) or is_in_plugin):
        return _committer(table, label, schema, kind)
    folder = _folder_of(cluster, table) if table.provider in PLAIN_FILES else None
    if folder and not (folder[0].renames_atomically and reaches(cluster, *folder)):
        folder = None
    if folder:
        _require_only_its_own(table, label, *folder)

    if table.has_format(kind) and table.takes(schema):
        if folder:
            return partial(overwriting.by_swapping_files, table, *folder)
        if table.partitioning and not table.rows().isEmpty():
            raise InputError(
                f"{label} is partitioned and has no transactions, and its folder cannot be swapped "
                "from here in one step. A failed write would lose its rows. Write to a new table, "
                "or make it a Delta or Iceberg table."
            )
        return partial(overwriting.behind_a_copy, table)
    is_laid_out = table.partitioning or table.is_bucketed or table.provider == "hive"
    if table.has_format(kind) and is_laid_out:
        raise InputError(
            f"{label} has the columns {_columns(table.rows().schema)}, and the result "
            f"{_columns(schema)}. Its layout cannot be kept with those. Write to a new table, or "
            "create this one anew with the result's columns."
        )
    kind = kind or table.provider
    keeps_place = table.is_external and kind in PLAIN_FILES and not table.partitioning
    return partial(overwriting.by_a_new_table, table, kind, folder if keeps_place else None)


def delta_writer(cluster: Cluster, destination: Destination, schema: StructType) -> Write:
    session, uri = cluster.session, destination.store.uri(destination.path)
    if destination.overwrite and destination.store.is_delta_table(destination.path):
        return _committer(Table.at(session, ("delta", uri)), destination.name, schema, None)

    def write(rows: DataFrame) -> None:
        rows.write.save(uri, "delta", "overwrite" if destination.overwrite else "error")
        require_stored(uri, rows, session.read.format("delta").load(uri))

    return write


def _committer(table: Table, label: str, schema: StructType, kind: str | None) -> Write:
    if table.has_format(kind) and table.takes(schema):
        return partial(overwriting.by_a_commit, table)
    if lost := table.partitioned_by_others(schema.names):
        raise InputError(
            f"{label} is partitioned by {listed(lost)}, and the result has only the columns "
            f"{listed(schema.names)}. Write to a new table. To keep several runs in one Delta "
            "table, use the command pipeline."
        )
    return partial(overwriting.by_a_commit_of_new_columns, table, kind or table.provider)


def _columns(schema: StructType) -> str:
    return listed(f"{field.name} {field.dataType.simpleString()}" for field in schema)


def _folder_of(cluster: Cluster, table: Table) -> tuple[Store, str] | None:
    """Where its files are, if this process can see that. Some versions percent-encode the path."""
    location = table.details.get("Location")
    if not (cluster.context and location and table.provider in PLAIN_FILES):
        return None
    places = map(cluster.files.locate, (location, unquote(location)))
    return next(((store, path) for store, path in places if store.entry(path)), None)


def _require_only_its_own(table: Table, label: str, store: Store, folder: str) -> None:
    for child in store.children(folder):
        if child.is_folder and not (is_hidden(child.path) or "=" in child.name):
            raise InputError(
                f"The folder of {label} holds {child.name}, which is no part of the table and "
                "would be lost. Move it, or write to a new table."
            )
    files = table.rows().inputFiles() if table.partitioning else []
    inside = folder.split("://")[-1].partition("/")[2] + "/"
    if strays := [each for each in files if inside not in unquote(each)]:
        raise InputError(
            f"{label} has a partition outside its folder, with {strays[0]}, so its rows cannot be "
            "replaced in one step. Drop that partition, or write to a new table."
        )
