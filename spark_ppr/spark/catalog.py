"""Whether a catalog table can take a result, and keep it."""

from spark_ppr.errors import InputError
from spark_ppr.spark.engine import Spark
from spark_ppr.spark.writing import require_reach

_OWN = "spark_catalog"


def _is_in_sparks_catalog(engine: Spark, table: str) -> bool:
    """As opposed to a plugged-in one, which has its own store of tables."""
    first, dot, _ = table.replace("`", "").partition(".")
    is_named = dot and (first == _OWN or engine.setting(f"spark.sql.catalog.{first}"))
    catalog = first if is_named else engine.session.catalog.currentCatalog()
    plugin = engine.setting(f"spark.sql.catalog.{_OWN}")
    return catalog == _OWN and (plugin in ("", "builtin") or plugin.endswith(".DeltaCatalog"))


def require_lasting(engine: Spark, table: str) -> None:
    """For a session that ends with the command."""
    is_in_memory = engine.setting("spark.sql.catalogImplementation", "in-memory") == "in-memory"
    if is_in_memory and _is_in_sparks_catalog(engine, table):
        raise InputError(
            f"table:{table} would be gone with this process, since Spark's catalog is in memory. "
            "Set spark.sql.catalogImplementation=hive, name another catalog, or write to a path."
        )


def require_writable(engine: Spark, table: str, overwrite: bool) -> None:
    catalog = engine.session.catalog
    if catalog.tableExists(table) and not overwrite:
        raise InputError(f"table:{table} exists. Choose another name, or pass --overwrite.")
    if engine.context and _is_in_sparks_catalog(engine, table):
        database = table.rpartition(".")[0] or catalog.currentDatabase()
        if not catalog.databaseExists(database):
            raise InputError(f"The database of table:{table} does not exist. Create it first.")
        folder = catalog.getDatabase(database).locationUri
        require_reach(engine, *engine.files.locate(f"{folder}/table"), "a table")
