"""From a file's bytes to blocks of UTF-8 lines: compression, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from spark_ppr.config.limits import MAX_LINE_BYTES
from spark_ppr.errors import InputError, shown
from spark_ppr.io.files.stores import Store

BLOCK_BYTES = 1 << 23
_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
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
            yield _COMPRESSIONS[suffix][1](stream) if suffix else stream
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise InputError(f"{path} is truncated or damaged ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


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

    def blocks(self, store: Store, path: str, size: int = BLOCK_BYTES) -> Iterator[bytes]:
        """Whole lines of UTF-8 that end in line feeds, about `size` bytes at a time."""
        with opened(store, path) as stream:
            head = stream.peek(512)
            if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise InputError(f"{path} is a workbook or an archive. Save or unpack it as CSV.")
            marked = marked_encoding(head)
            encoding = marked if head.startswith(tuple(_MARKS)) else self.encoding or marked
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
