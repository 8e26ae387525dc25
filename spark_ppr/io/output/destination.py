"""Writing a result so that it appears whole or not at all, and replaces only what may go."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from spark_ppr.config import limits
from spark_ppr.errors import InputError, RunError
from spark_ppr.graph.model import CsrGraph
from spark_ppr.graph.storage import write_graph
from spark_ppr.io.files.inputs import TABLE_PREFIX
from spark_ppr.io.files.stores import FileSystems, LocalStore, Store, beside, is_hidden, parent_of


def refuse_overlap(output: str, inputs: Iterable[str], files: FileSystems) -> None:
    def resolved(path: str) -> str:
        store, full = files.locate(path)
        return os.path.realpath(full) if isinstance(store, LocalStore) else full

    for each in inputs:
        if not each.startswith(TABLE_PREFIX):
            mine, theirs = f"{resolved(output)}/", f"{resolved(each)}/"
            if theirs.startswith(mine) or mine.startswith(theirs):
                raise InputError(f"The output {output} overlaps the input {each}. Choose another.")


def refuse_unwritable(store: Store, path: str) -> None:
    """Fail before the work is done, where that can be known without writing."""
    if isinstance(store, LocalStore):
        folder = next(parent for parent in Path(path).parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{path} cannot be written: {folder} is not a writable folder.")


class Destination:
    def __init__(
        self,
        path: str | os.PathLike[str],
        files: FileSystems,
        overwrite: bool,
        inputs: Iterable[str] = (),
        is_delta: bool = False,
    ) -> None:
        """Checks at once that `path` may be written, and does not hold any of the `inputs`."""
        self.name, self.overwrite = os.fspath(path), overwrite
        self.store, self.path = files.locate(path)
        refuse_overlap(self.name, inputs, files)
        if entry := self.store.entry(self.path):
            if not overwrite:
                raise self._exists()
            strangers = [
                child.name
                for child in (self.store.children(self.path) if entry.is_folder else [])
                if child.is_folder or not (is_hidden(child.path) or child.name.startswith("part-"))
            ]
            if strangers and not (is_delta and self.store.is_delta_table(self.path)):
                raise InputError(
                    f"{self.name} holds {strangers[0]}, so it is not an earlier result and will "
                    "not be overwritten. Choose another output."
                )
        refuse_unwritable(self.store, self.path)

    def _exists(self) -> InputError:
        return InputError(f"{self.name} exists. Choose another path, or pass --overwrite.")

    @contextmanager
    def draft(self) -> Iterator[str]:
        """A hidden path to write, which takes the destination's place if all goes well."""
        store, draft, old = self.store, beside(self.path, "new"), beside(self.path, "old")
        try:
            store.make_folder(parent_of(self.path))
            yield draft
            replaces = self.overwrite and store.move(self.path, old)
            try:
                if not store.move(draft, self.path):
                    raise self._exists()
            except BaseException:
                if replaces:
                    store.move(old, self.path)
                raise
            store.remove(old)
        except OSError as error:
            raise RunError(
                f"{self.name} could not be written: {error.strerror or error}."
            ) from None
        finally:
            store.remove(draft)

    @contextmanager
    def file(self) -> Iterator[Path]:
        with self.draft() as draft, self.store.creating(draft) as local:
            yield local

    def save_graph(self, graph: CsrGraph) -> None:
        with self.file() as local:
            limits.require_disk(graph.size, local.parent, "The prepared graph")
            write_graph(graph, local)

    def save_table(self, table: pa.Table, kind: str) -> None:
        """A folder of one part, shaped like Spark's."""
        from pyarrow import orc, parquet

        with self.draft() as draft, self.store.creating(f"{draft}/part-00000.{kind}") as local:
            (orc if kind == "orc" else parquet).write_table(table, str(local))
