"""From a file's bytes to blocks of UTF-8 lines: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from spark_ppr.config.limits import MAX_LINE_BYTES, require_memory
from spark_ppr.errors import InputError, listed, shown
from spark_ppr.io.files.stores import Store, is_hidden

BLOCK_BYTES = 1 << 23
_JUDGED_BYTES = 1 << 18
# Text that grows more than this on unpacking, beyond a size, was made to exhaust its reader.
_MOST_GROWTH, _HARMLESS_BYTES = 2000, 1 << 26
_MEMORY_PER_DOCUMENT_BYTE = 40
_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    ".zip": (rb"PK\x03\x04", None),
    ".zst": (rb"\x28\xb5\x2f\xfd", lambda file: io.BufferedReader(pa.input_stream(file, "zstd"))),
    ".gz": (rb"\x1f\x8b", gzip.open),
    ".bz2": (rb"BZh\d1AY&SY", bz2.open),
    ".xz": (rb"\xfd7zXZ", lzma.open),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
UTF8, WINDOWS = "UTF-8", "Windows-1252"


def compression(head: bytes) -> str:
    """The usual suffix of the compression that `head` shows, or nothing."""
    return next((suffix for suffix, (mark, _) in _COMPRESSIONS.items() if re.match(mark, head)), "")


@contextmanager
def opened(store: Store, path: str) -> Iterator[Any]:
    """The file's content, decompressed."""
    try:
        with store.open(path) as file:
            stream: Any = file
            suffix = compression(stream.peek(16))
            if suffix == ".zip":
                with store.local_copy(path) as local, _only_member(local, path) as member:
                    yield member
            else:
                yield _COMPRESSIONS[suffix][1](stream) if suffix else stream
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


def _only_member(archive: Any, path: str) -> Any:
    try:
        with zipfile.ZipFile(archive) as packed:
            names = packed.namelist()
            if "[Content_Types].xml" in names or "mimetype" in names:
                raise InputError(f"{path} is a workbook, but no Excel .xlsx. Save it as CSV.")
            files = [name for name in names if not name.endswith("/") and not is_hidden(name)]
            data = [name for name in files if not re.search(r"(?i)(^|/)(readme|licen[cs]e)", name)]
            if len(data) != 1 or data[0].endswith(".npy"):
                kind = "NumPy's .npz" if any(name.endswith(".npy") for name in data) else "a zip"
                raise InputError(
                    f"{path} is {kind} archive of {listed(data[:8]) or 'nothing'}. Unpack it, and "
                    "name the one file of edges."
                )
            return io.BufferedReader(packed.open(data[0]))
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:  # A password, or an unknown way of packing.
        raise InputError(f"{path} cannot be unpacked ({error}). Unpack it yourself.") from None


def document(store: Store, path: str, decoder: "Decoder | None") -> bytes:
    """A whole file, for readers that need it so. It is UTF-8, if there is a `decoder`."""
    data = bytearray()
    with opened(store, path) as stream:
        while block := stream.read(BLOCK_BYTES):
            data += block
            _refuse_bomb(store, path, len(data))
            require_memory(len(data) * _MEMORY_PER_DOCUMENT_BYTE, path)
    if decoder is None:
        return bytes(data)
    try:
        encoding = decoder.encoding_of(bytes(data[:512]))
        text = data.decode(encoding).encode() if encoding else decoder.utf8(bytes(data), path)
    except UnicodeError as error:
        raise _undecodable(path, encoding or UTF8, error) from None
    return checked(text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") + b"\n", path)


def _refuse_bomb(store: Store, path: str, unpacked: int) -> None:
    entry = store.entry(path) if unpacked > _HARMLESS_BYTES else None
    if entry and unpacked > _MOST_GROWTH * entry.size:
        raise InputError(
            f"{path} unpacks to over {_MOST_GROWTH:,} times its size, as no list of edges does. If "
            "it is one, unpack it first."
        )


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > max(len(zeros) / 3, 4 * others.count(0)):
            return encoding
    return None


class Decoder:
    """Reads text that does not state its encoding as UTF-8 if it can, else as Windows-1252."""

    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding
        self.seen: set[str] = set()

    def encoding_of(self, head: bytes) -> str | None:
        marked = marked_encoding(head)
        return marked if head.startswith(tuple(_MARKS)) else self.encoding or marked

    def blocks(self, store: Store, path: str, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        """Whole lines of UTF-8 that end in line feeds, about `size` bytes at a time."""
        with opened(store, path) as stream:
            encoding, unpacked = self.encoding_of(stream.peek(512)), 0
            # Latin-1 maps bytes to characters one to one, so it leaves the choice open.
            text = io.TextIOWrapper(stream, encoding or "latin-1", newline=None)
            try:
                while block := text.read(size):
                    rest = text.readline(MAX_LINE_BYTES)
                    if len(rest) == MAX_LINE_BYTES:
                        raise InputError(
                            f"{path} has a line of over {MAX_LINE_BYTES:,} characters, near "
                            f"{shown(rest[:40])}. Give one edge or id a line."
                        )
                    block += rest if (block + rest).endswith("\n") else rest + "\n"
                    _refuse_bomb(store, path, unpacked := unpacked + len(block))
                    if encoding:
                        self.seen.add(encoding.upper())
                    data = block.encode() if encoding else self.utf8(block.encode("latin-1"), path)
                    yield checked(data, path)
            except UnicodeError as error:
                raise _undecodable(path, encoding or UTF8, error) from None

    def utf8(self, data: bytes, path: str) -> bytes:
        if data.isascii():
            return data
        try:
            data.decode()
            self.seen.add(UTF8)
            return data
        except UnicodeDecodeError as error:
            if not data.decode(errors="ignore").isascii():
                raise _undecodable(path, "all UTF-8, nor all Windows-1252", error) from None
        # Western words have an accent here and there. Other scripts have nothing else.
        runs = re.findall(rb"[\x80-\xff]+", data[:_JUDGED_BYTES])
        if 2 * sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)):
            raise InputError(
                f"{path} is neither {UTF8} nor, by the look of {shown(max(runs, key=len))}, "
                f"{WINDOWS}. Name its encoding with --encoding, such as cp1251 for Cyrillic."
            )
        try:
            self.seen.add(WINDOWS)
            return data.decode("cp1252").encode()
        except UnicodeDecodeError as error:
            raise _undecodable(path, f"{UTF8} or {WINDOWS}", error) from None

    def summary(self, name: str) -> str | None:
        """The encoding that was met, once all is read."""
        if {UTF8, WINDOWS} <= self.seen:
            raise InputError(
                f"{name} is {UTF8} in parts and {WINDOWS} in others. Save it in one encoding, or "
                "name the right one with --encoding."
            )
        return " and ".join(sorted(self.seen)) or None


def checked(data: bytes, path: str) -> bytes:
    """`data` without the marks that editors leave at the ends of a file."""
    if b"\0" in data:
        raise InputError(
            f"{path} holds zero bytes, so it is not text, or is in an encoding that --encoding "
            "must name. If it is a table, name its format with --input-format."
        )
    if not data.isascii():  # Files joined with `cat` have a mark at each seam.
        data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
    return data[:-2] + b"\n" if data.endswith(b"\x1a\n") else data


def _undecodable(path: str, encoding: str, error: UnicodeError) -> InputError:
    near = ""
    if isinstance(error, UnicodeDecodeError):
        near = f" near {shown(bytes(error.object[max(error.start - 30, 0) : error.end + 10]))}"
    return InputError(f"{path} is not {encoding}{near}. Name its encoding with --encoding.")
