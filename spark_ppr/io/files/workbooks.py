"""Excel workbooks. A sheet is turned into tab-separated text, and then read like any other."""

import csv
import datetime
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from spark_ppr.config.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS
from spark_ppr.errors import InputError, listed, shown, size_text
from spark_ppr.io.files.inputs import Input
from spark_ppr.io.files.stores import LocalStore


def as_text(source: Input) -> Input:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{source.name} is an Excel workbook. Install the extra `excel` of spark-ppr, or save "
            "the sheet as CSV."
        ) from None
    if len(source.files) > 1:
        raise InputError(f"{source.name} holds several files. Name one workbook.")
    folder = tempfile.TemporaryDirectory(prefix="spark-ppr-", ignore_cleanup_errors=True)
    path = Path(folder.name, "sheet.tsv")
    with source.store.local_copy(source.files[0].path) as local, local.open("rb") as file:
        try:
            _require_small(file, source.name)
            with warnings.catch_warnings():  # Of styles and extensions, which do not matter here.
                warnings.filterwarnings("ignore", module="openpyxl")
                book = openpyxl.load_workbook(
                    file, read_only=True, data_only=True, keep_links=False
                )
                _write(_chosen(book.worksheets, source), path, source.name)
        except (InputError, MemoryError, OSError):
            raise
        except Exception as error:  # The library lets out whatever a damaged file leads to.
            reason = str(error).partition("\n")[0][:200]
            raise InputError(
                f"{source.name} is no valid workbook: {reason}. Save it again."
            ) from None
    store = LocalStore()
    files = store.children(folder.name)
    return replace(source, store=store, roots=files, files=files, format="text", scratch=folder)


def _require_small(file: Any, name: str) -> None:
    """Python's zipfile gives no more bytes than a member declares."""
    with zipfile.ZipFile(file) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{name} unpacks to {size_text(size)}, and the limit for a workbook is "
                f"{size_text(MAX_WORKBOOK_BYTES)}. Save the sheet as CSV."
            )


def _require_few(cells: int, name: str) -> None:
    if cells > MAX_WORKBOOK_CELLS:
        raise InputError(f"{name} spans over {MAX_WORKBOOK_CELLS:,} cells. Save the sheet as CSV.")


def _chosen(sheets: list[Any], source: Input) -> Any:
    filled = {each.title: each for each in sheets if any(_rows_of(each, source.name))}
    if source.sheet in filled or (source.sheet is None and len(filled) == 1):
        return filled[source.sheet or next(iter(filled))]
    book = source.name.removesuffix(f"#{source.sheet}")
    if not filled:
        raise InputError(f"{book} has no sheet with rows.")
    raise InputError(
        f"{book} has rows in the sheets {listed(filled)}. Name one behind a #, as in "
        f"{shown(f'{book}#{next(iter(filled))}')}."
    )


def _rows_of(sheet: Any, name: str) -> Iterator[tuple[Any, ...]]:
    """Each row up to its last value."""
    sheet.reset_dimensions()  # Some programs declare fewer rows than they write.
    cells = 0
    for row in sheet.iter_rows(values_only=True):
        _require_few(cells := cells + len(row) + 1, name)
        yield row[: max((at + 1 for at, cell in enumerate(row) if cell is not None), default=0)]


def _write(sheet: Any, path: Path, name: str) -> None:
    """As Excel would save it: all rows equally wide, and without empty columns on the left."""
    rows = list(_rows_of(sheet, name))
    width = max(map(len, rows))
    left = next(at for at in range(width) if any(row[at:] and row[at] is not None for row in rows))
    _require_few(len(rows) * width, name)
    with path.open("w", encoding="utf-8", newline="") as file:
        padded = (row and [*map(_value, row[left:]), *[None] * (width - len(row))] for row in rows)
        csv.writer(file, delimiter="\t", lineterminator="\n").writerows(padded)


def _value(cell: Any) -> Any:
    """Excel has no dates without a time, and no integers."""
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date()
    return (
        int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell
    )
