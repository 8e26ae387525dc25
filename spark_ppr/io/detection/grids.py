"""Whether rows of text are a matrix, and where its names stand."""

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, shown
from spark_ppr.io import columns
from spark_ppr.io.detection.ends import Row, counts_up, first_rows
from spark_ppr.io.shapes.dense import Grid
from spark_ppr.io.text.layout import filled
from spark_ppr.io.text.numbers import NUMERIC
from spark_ppr.io.text.sniffing import Sample, sample_of


def declared_grid(head: bytes, options: GraphOptions, where: str) -> Grid:
    sample = sample_of(head, options, where)
    if grid := _labelled(sample, options):
        return grid
    (first, *below), width, has_header = sample.rows, _width(sample), _has_header(sample, options)
    has_corner = len(first) < width or not first[0]
    names_rows = has_header and (has_corner or not _are_numbers([[row[0] for row in below]]))
    names, width = _names(sample) if names_rows else first, width - names_rows
    if width < 1 or (has_header and (not below or len(names) != width)):
        raise InputError(f"{where} is no matrix: it begins {first_rows(sample.rows)}. Mend it.")
    top = sample.places[0] + has_header
    return Grid(sample.dialect, top, width, names if has_header else None, names_rows)


def guessed_grid(head: bytes, options: GraphOptions, where: str) -> Grid | None:
    try:
        sample = sample_of(head, options, where)
    except InputError:  # The reader of edges says so.
        return None
    if grid := _labelled(sample, options):
        return grid
    if options.header is not False:
        _refuse_flawed_labels(sample, where)
    return _of_numbers(sample, _has_header(sample, options), where)


def _refuse_flawed_labels(sample: Sample, where: str) -> None:
    """Names above that stand beside the rows too, though not as a matrix needs them."""
    (first, *below), width = sample.rows, _width(sample)
    for place in range(1, width if len(first) == width > 3 else 0):
        labels = {row[place] for row in below if len(row) == width}
        if labels == set(first) - {first[place]} and not _are_numbers([list(labels)]):
            raise InputError(f"{where} seems to be a matrix. Put the names of its rows first.")
    names = {name for name in first[1:] if name and not NUMERIC.fullmatch(name)}
    shared, cells = names & {row[0] for row in below}, [x for row in below for x in row[1:] if x]
    has_numbers = 3 * sum(bool(NUMERIC.fullmatch(cell)) for cell in cells) > 2 * len(cells)
    if len(shared) > max(1, min(len(names), len(below)) / 2) and has_numbers:
        raise InputError(
            f"{where} seems to be a matrix, but its rows and columns differ in name, or an entry "
            f"is no number. It begins {first_rows(sample.rows)}. Mend it, or say how it is meant "
            "with --input-format matrix, or with --src and --dst."
        )


def _labelled(sample: Sample, options: GraphOptions) -> Grid | None:
    """A square with the same names above it and beside it."""
    (first, *below), names, width = sample.rows, _names(sample), _width(sample)
    starts = [row[0] for row in below]
    if options.header is False or not (len(names) == width - 1 > 1 and len(starts) > 1):
        return None
    begins_alike = starts == names[: len(starts)] and not sample.is_whole
    is_square = begins_alike or sorted(starts) == sorted(names)
    has_corner = len(first) < width or not NUMERIC.fullmatch(first[0])
    if is_square and has_corner and _are_numbers([row[1:] for row in below]):
        return Grid(sample.dialect, sample.places[0] + 1, width - 1, names, True)
    return None


def _of_numbers(sample: Sample, has_header: bool, where: str) -> Grid | None:
    """A square whose first two columns could hardly be ids."""
    rows, body, width = sample.rows, sample.rows[has_header:], _width(sample)
    if width < 3 or len(body) < 3 or {len(row) for row in rows} != {width}:
        return None
    if not _are_numbers(body) or "" in body[0] or (has_header and columns.usual_ends(rows[0][:4])):
        return None
    cells = [[float(text.replace(",", ".") or 0) for text in row] for row in body]
    ends = [value for row in cells for value in row[:2]]
    is_square = len(body) == width if sample.is_whole else len(body) <= width
    has_no_loops = is_square and not any(row[place] for place, row in enumerate(cells))
    has_flags = {value for row in cells for value in row[2:]} <= {0, 1}
    has_binary_ends = set(ends) <= {0, 1}
    has_no_ids = any(value % 1 for value in ends) or (has_binary_ends and (width > 3 or has_flags))
    if is_square and (has_no_ids or (has_no_loops and width > 3)):
        top = sample.places[0] + has_header
        return Grid(sample.dialect, top, width, rows[0] if has_header else None, False)
    zeros = sum(row.count(0) for row in cells)
    is_sparse = width > 3 and 3 * ends.count(0) > len(ends) and 3 * zeros >= width * len(cells)
    is_sparse = is_sparse and (has_binary_ends or not has_flags)
    if has_no_loops or is_sparse or (is_square and width > 4):
        raise InputError(
            f"{where} may be a matrix, or have a row for each edge: it begins {first_rows(rows)}. "
            f"Say which with --input-format matrix, or with --src 1 --dst 2 if {shown(body[0][0])} "
            "is a node."
        )
    return None


def _width(sample: Sample) -> int:
    return len(sample.rows[-1]) if sample.rows[1:] else filled(sample.rows[0])


def _names(sample: Sample) -> Row:
    """Of the columns, if the rows have names too. R leaves out the corner."""
    first = sample.rows[0]
    return first[1:] if len(first) == _width(sample) else first


def _has_header(sample: Sample, options: GraphOptions) -> bool:
    if options.header is not None:
        return options.header
    first, *below = sample.rows
    # pandas numbers the columns that have no names.
    is_counted = len(first) > 3 and counts_up(first)
    is_square = len(below) == len(first) if sample.is_whole else len(below) <= len(first)
    return (is_counted and is_square) or not _are_numbers([first])


def _are_numbers(rows: list[Row]) -> bool:
    return all(NUMERIC.fullmatch(text) for row in rows for text in row if text)
