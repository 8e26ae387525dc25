"""Rules for whether rows of text are a matrix, and where its names stand."""

import numpy as np

from spark_ppr.errors import InputError, shown
from spark_ppr.io import columns
from spark_ppr.io.detection.findings import Finding
from spark_ppr.io.shapes.dense import Grid
from spark_ppr.io.text.layout import Row, counts_up, filled
from spark_ppr.io.text.numbers import NUMERIC
from spark_ppr.io.text.sniffing import Sample

# An edge list without a header rarely has this many columns, let alone just as many rows.
_MANY_COLUMNS = 10
# Three columns are a weighted edge list's, so a square of three needs more evidence.
_EDGE_COLUMNS = 3
_LONG_ID = 10_000  # Beside such numbers, fractions are more likely the weights of edges.
_MOSTLY = 2 / 3  # Of a flawed matrix's entries are numbers.
_SPARSE = 1 / 3  # Of a sparse matrix's entries are 0, at least.


def declared(sample: Sample) -> Grid:
    if (found := same_names_above_and_beside(sample)) and found.reading:
        return found.reading
    (first, *below), width, has_header = sample.rows, _width(sample), _has_header(sample)
    has_corner = len(first) < width or not first[0]
    names_rows = has_header and (has_corner or not _are_numbers([[row[0] for row in below]]))
    names, width = _names(sample) if names_rows else first, width - names_rows
    if width < 1 or (has_header and (not below or len(names) != width)):
        raise InputError(f"{sample.where} is no matrix: it begins {_top(sample)}. Mend it.")
    top = sample.places[0] + has_header
    return Grid(sample.dialect, top, width, names if has_header else None, names_rows)


def same_names_above_and_beside(sample: Sample) -> Finding[Grid] | None:
    """A header that names the rows too. But ",0,1" heads a list of edges that pandas saved."""
    (first, *below), names, width = sample.rows, _names(sample), _width(sample)
    starts = [row[0] for row in below]
    if sample.options.header is False or not (len(names) == width - 1 > 1 and len(starts) > 1):
        return None
    begins_alike = starts == names[: len(starts)] and not sample.is_whole
    is_square = begins_alike or sorted(starts) == sorted(names)
    has_corner = len(first) < width or not NUMERIC.fullmatch(first[0])
    if not (is_square and has_corner and _are_numbers([row[1:] for row in below])):
        return None
    grid = Grid(sample.dialect, sample.places[0] + 1, width - 1, names, True)
    if names == ["0", "1"] and not sample.options.input_format:
        return Finding("its rows and columns have the same names", "pass --input-format matrix")
    return Finding("", reading=grid)


def names_above_recur_beside_numbers(sample: Sample) -> None:
    """Refuses a matrix with a flaw, whose names and entries would all become nodes."""
    (first, *below), width = sample.rows, _width(sample)
    if sample.options.header is False or any(map(NUMERIC.fullmatch, first)):
        return
    for place in range(width if len(first) == width >= _EDGE_COLUMNS else 0):
        labels = {row[place] for row in below if len(row) == width} - {""}
        cells = [text for row in below for text in (*row[:place], *row[place + 1 :]) if text]
        numbers = sum(bool(NUMERIC.fullmatch(cell)) for cell in cells)
        recurs = labels & {*first[:place], *first[place + 1 :]}
        if recurs and numbers > _MOSTLY * len(cells) and not columns.usual_ends(first):
            raise InputError(
                f"{sample.where} seems to be a matrix, but its rows and columns differ in name, or "
                f"an entry is no number. It begins {_top(sample)}. Put the names of its rows first "
                "and pass --input-format matrix, or name an edge's ends with --src and --dst."
            )


def square_of_numbers(sample: Sample) -> Finding[Grid] | None:
    """An edge list can be square by chance, so a small square must look like a matrix too."""
    has_header, width = _has_header(sample), _width(sample)
    rows, body = sample.rows, sample.rows[has_header:]
    if min(width, len(body)) < _EDGE_COLUMNS or {len(row) for row in rows} != {width}:
        return None
    if not _are_numbers(body) or "" in body[0] or (has_header and columns.usual_ends(rows[0][:4])):
        return None
    cells = np.array([[float(text.replace(",", ".") or 0) for text in row] for row in body])
    ends, corner, is_wide = cells[:, :2], cells[:, : len(body)], width > _EDGE_COLUMNS
    if len(body) > width or (sample.is_whole and len(body) < width):
        is_sparse = is_wide and min(np.mean(ends == 0), np.mean(cells == 0)) > _SPARSE
        return Finding("most entries are 0", "pass --input-format matrix") if is_sparse else None
    has_no_loops = not cells.diagonal().any()
    signs = {
        "has many columns": sample.is_whole and width >= _MANY_COLUMNS,
        "lies between 0 and 1": cells.min() >= 0 and cells.max() <= 1,
        "has 0 on its diagonal": has_no_loops and (is_wide or (ends != ends.round()).any()),
        "is symmetric": is_wide and np.array_equal(corner, corner.T),
        "has no ids in front": is_wide and ends.min() >= 0 and ends.max() <= 1,
    }
    if sign := next((sign for sign, holds in signs.items() if holds), None):
        top, names = sample.places[0] + has_header, rows[0] if has_header else None
        evidence = f"it is a square of numbers that {sign}" * (width < _MANY_COLUMNS)
        return Finding(
            evidence, "pass --src 1 --dst 2", Grid(sample.dialect, top, width, names, False)
        )
    are_measures = (ends != ends.round()).any() and cells.max() < _LONG_ID
    is_likely = has_no_loops or width > _EDGE_COLUMNS or are_measures
    return Finding("it is a square of numbers", "pass --input-format matrix") if is_likely else None


def _top(sample: Sample) -> str:
    return "; ".join(shown(", ".join(row[:8])) for row in sample.rows[:3])


def _width(sample: Sample) -> int:
    return len(sample.rows[-1]) if sample.rows[1:] else filled(sample.rows[0])


def _names(sample: Sample) -> Row:
    """Of the columns, if the rows have names too. R leaves out the corner."""
    first = sample.rows[0]
    return first[1:] if len(first) == _width(sample) else first


def _has_header(sample: Sample) -> bool:
    if sample.options.header is not None:
        return sample.options.header
    first, *below = sample.rows
    # pandas numbers the columns that have no names.
    is_counted = len(first) > _EDGE_COLUMNS and counts_up(first)
    is_square = len(below) == len(first) if sample.is_whole else len(below) <= len(first)
    return (is_counted and is_square) or not _are_numbers([first])


def _are_numbers(rows: list[Row]) -> bool:
    return all(NUMERIC.fullmatch(text) for row in rows for text in row if text)
