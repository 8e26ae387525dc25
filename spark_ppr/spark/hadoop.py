"""Files on anything that Hadoop's file system API reaches, by way of Py4J."""

import errno
import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from py4j.protocol import Py4JJavaError
from pyspark.errors import IllegalArgumentException
from pyspark.sql import SparkSession

from spark_ppr.errors import InputError
from spark_ppr.io.files.stores import LOCAL, Entry, FileSystems, Store, name_of
from spark_ppr.spark import internals


class HadoopFileSystems(FileSystems):
    def __init__(self, session: SparkSession) -> None:
        self._session = session

    @property
    def is_local_by_default(self) -> bool:
        return bool(_hadoop_settings(self._session).get("fs.defaultFS").startswith("file:"))

    def remote(self, path: str) -> tuple[Store, str]:
        store = HadoopStore(self._session, path)
        return store, store.full(path)


def active_file_systems() -> FileSystems:
    session = SparkSession.getActiveSession()
    return HadoopFileSystems(session) if session and internals.has_jvm(session) else LOCAL


def _hadoop_settings(session: SparkSession) -> Any:
    return session._jsparkSession.sessionState().newHadoopConf()


class HadoopStore(Store):
    def __init__(self, session: SparkSession, path: str) -> None:
        jvm: Any = session._jvm
        self._hadoop, self._jvm = jvm.org.apache.hadoop, jvm
        self._settings = _hadoop_settings(session)
        with _translated(path):
            self._system = self._path(path).getFileSystem(self._settings)

    def _path(self, path: str) -> Any:
        return self._hadoop.fs.Path(path)

    def full(self, path: str) -> str:
        return str(self._system.makeQualified(self._path(path)).toString())

    def _entry(self, path: str, status: Any) -> Entry:
        return Entry(path, status.isDirectory(), status.getLen())

    def entry(self, path: str) -> Entry | None:
        try:
            with _translated(path):
                return self._entry(path, self._system.getFileStatus(self._path(path)))
        except FileNotFoundError:
            return None

    def children(self, folder: str) -> list[Entry]:
        try:
            with _translated(folder):
                statuses = self._system.listStatus(self._path(folder))
        except FileNotFoundError:
            return []
        entries = [self._entry(f"{folder}/{each.getPath().getName()}", each) for each in statuses]
        return sorted(entries, key=lambda entry: entry.path)

    def matching(self, pattern: str) -> list[Entry]:
        with _translated(pattern):
            statuses = self._system.globStatus(self._path(pattern)) or []
        return [self._entry(each.getPath().toString(), each) for each in statuses]

    def open(self, path: str) -> BinaryIO:
        with _translated(path):
            return io.BufferedReader(
                _JavaStream(self._system.open(self._path(path)), path), 1 << 18
            )

    def make_folder(self, path: str) -> None:
        with _translated(path):
            self._system.mkdirs(self._path(path))

    def move(self, path: str, to: str) -> bool:
        if self.entry(to) or not self.entry(path):
            return False
        with _translated(to):
            if self._system.getScheme() == "hdfs":
                return self._move_on_hdfs(path, to)
            if not self._system.rename(self._path(path), self._path(to)):
                return False
            # Onto a folder that appeared meanwhile, Hadoop moves inside and reports success.
            nested = f"{to}/{name_of(path)}"
            if self.entry(nested):
                self._system.rename(self._path(nested), self._path(path))
                return False
        return True

    def _move_on_hdfs(self, path: str, to: str) -> bool:
        """This rename is atomic, and refuses an existing destination."""
        context = self._hadoop.fs.FileContext.getFileContext(self._system.getUri(), self._settings)
        option = self._jvm.java.lang.Class.forName("org.apache.hadoop.fs.Options$Rename")
        no_options = self._jvm.java.lang.reflect.Array.newInstance(option, 0)
        try:
            with _translated(to):
                context.rename(self._path(path), self._path(to), no_options)
        except (FileExistsError, FileNotFoundError):
            return False
        return True

    def remove(self, path: str) -> None:
        with _translated(path):
            self._system.delete(self._path(path), True)

    def uri(self, path: str) -> str:
        return path

    @contextmanager
    def local_copy(self, path: str) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="spark-ppr-") as folder:
            with _translated(path):
                local = self._path(f"file://{folder}/copy")
                self._system.copyToLocalFile(False, self._path(path), local, True)
            yield Path(folder, "copy")

    @contextmanager
    def creating(self, path: str) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="spark-ppr-") as folder:
            yield Path(folder, "new")
            with _translated(path):
                self._system.copyFromLocalFile(self._path(f"file://{folder}/new"), self._path(path))


class _JavaStream(io.RawIOBase):
    def __init__(self, stream: Any, path: str) -> None:
        self._stream, self._name = stream, path

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _translated(self._name):
            data = self._stream.readNBytes(min(len(buffer), 1 << 22))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        if not self.closed:
            self._stream.close()
        super().close()


@contextmanager
def _translated(path: str) -> Iterator[None]:
    """Java's file errors as Python's, without the stack trace."""
    try:
        yield
    except IllegalArgumentException as error:
        raise InputError(f"{path} is not a usable path: {str(error).splitlines()[0]}") from None
    except Py4JJavaError as error:
        cause = str(error.java_exception.toString()).splitlines()[0]
        if "UnsupportedFileSystem" in cause or "ClassNotFound" in cause:
            raise InputError(
                f"Spark has no file system for {path} ({cause}). Check the scheme, or add its "
                "connector with spark.jars.packages."
            ) from None
        if "FileNotFound" in cause:
            raise FileNotFoundError(errno.ENOENT, "No such file", path) from None
        if "FileAlreadyExists" in cause:
            raise FileExistsError(errno.EEXIST, "File exists", path) from None
        raise OSError(f"{path}: {cause}") from None
