"""Working out a text file's layout from its first lines. Where they do not settle it, we ask."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, shown
from spark_ppr.graph.sides import SPACES
from spark_ppr.io import columns
from spark_ppr.io.text import declarations
from spark_ppr.io.text.layout import (
    DATE,
    INTEGER,
    SEPARATORS,
    Declared,
    Dialect,
    Layout,
    Row,
    are_integers,
    filled,
    is_spaced_comment,
)
from spark_ppr.io.text.numbers import NUMERIC, notation_of

HEAD_BYTES = 1 << 18
SAMPLE_LINES = 300
_DIGITS = re.compile(r"[0-9]+")
_LEAST_CODE_LENGTH = 12
_TITLE_LINES = 10
_SEP_LINE = re.compile(r'"?sep=([\t -~])"?[,;\t]*', re.IGNORECASE)
_DICT_LINE = re.compile(r"\S+\s+\S+\s+\{.*\}\s*")
_LONG_SEPARATORS = ("::", "-->", "->", "=>", "--", "~~", "<SEP>", ":")
_NOT_NAMES = {"na", "nan", "null", "none", "true", "false"}


@dataclass(frozen=True)
class Sample:
    """The first rows of a file, before anything is said of their columns."""

    head: bytes
    options: GraphOptions
    where: str
    lines: list[str]  # That are not blank.
    top: int  # How many of them are comments above the rows, or declare the format.
    rows: list[Row]
    places: list[int]  # Of the rows among the lines.
    dialect: Dialect
    banner: Declared | None
    marks: str
    comments_are_certain: bool

    @property
    def is_whole(self) -> bool:
        return len(self.head) < HEAD_BYTES and self.head.count(b"\n") <= SAMPLE_LINES

    def rows_below(self, layout: Layout) -> list[Row]:
        """Those that are neither the header nor above it."""
        return self.rows[sum(place < len(layout.preamble) for place in self.places) :]


def separator_of(options: GraphOptions) -> str | None:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(options.separator or "", options.separator)


def sample_of(head: bytes, options: GraphOptions, where: str) -> Sample:
    lines = [line for line in head.decode().split("\n") if line.strip(" \t")]
    marks = "#%" if options.comment is None else options.comment.replace("none", "")
    banner = declarations.by_banner(lines, where) if lines else None
    certain = options.comment is not None or banner is not None
    marks = "%" if banner else marks

    def is_comment(line: str) -> bool:
        return line[0] in marks if certain else is_spaced_comment(line, marks)

    separator, top = separator_of(options), 0
    while top < len(lines) and (is_comment(lines[top]) or _SEP_LINE.fullmatch(lines[top])):
        if found := _SEP_LINE.fullmatch(lines[top]):
            separator = separator or found[1]
        top += 1
    has_size_line = bool(banner and banner.shape)
    top += has_size_line
    places = [place for place in range(top, len(lines)) if not is_comment(lines[place])]
    sample = [lines[place] for place in places[:SAMPLE_LINES]]
    dialect = _dialect(sample, separator or (" " if banner else None), options, where)
    parsed = [(place, dialect.fields(line)) for place, line in zip(places, sample, strict=False)]
    places = [place for place, row in parsed if filled(row)]
    rows = [row for _, row in parsed if filled(row)]
    if not rows and not has_size_line:
        raise no_edges(where)
    return Sample(head, options, where, lines, top, rows, places, dialect, banner, marks, certain)


def sniff(sample: Sample) -> Layout:
    """The layout of the sample as rows of edges."""
    options, where = sample.options, sample.where
    lines, top, rows, places = sample.lines, sample.top, sample.rows, sample.places
    dialect, banner, marks = sample.dialect, sample.banner, sample.marks
    certain, has_size_line = sample.comments_are_certain, bool(banner and banner.shape)
    names, first = None, 0
    if not banner:
        header = _header(rows, options, "" if certain else marks, where)
        if header is not None:
            names, first, top = rows[header], header + 1, places[header] + 1
        elif not certain:
            first = _leading_comments(rows, marks, lines[:top], where)
            top = places[first - 1] + 1 if first else top
    rows, has_anchor = rows[first:], bool(names) or has_size_line
    if not (names or banner or options.header is False):
        names = commented_header(lines[:top], dialect, usual_width(rows), options)

    usual = len(names) if names else usual_width(rows)
    shaped = [row for row in rows if len(row) == usual or filled(row) == usual]
    width = max(map(filled, [names or [], *shaped]))
    declared = banner or (declarations.by_header(names, rows) if names else Declared())
    if has_size_line:
        width = max(width, 3) if declared.weight else width or 2
    elif dialect.braces:
        declared = Declared("NetworkX", weight=2)
    elif width < 3:
        declared = replace(declared, weight=None)
    if options.bipartite and not declared.spaces:
        declared = replace(declared, spaces=SPACES)

    key = "weight"
    if dialect.braces and isinstance(options.weight, str) and not options.weight.isdigit():
        key, options = options.weight, replace(options, weight=None)
        if not any(repr(key) in row[2] for row in shaped):
            raise InputError(f"weight={shown(key)} is not a key of the dicts in {where}.")
    names = names[:width] if names else None
    usable = [p for p in range(width) if names or not shaped or any(row[p] for row in shaped)]
    chosen = columns.choose(names, usable, options, where, declared.weight)
    shaped = [row for row in rows if len(row) >= width]
    weights = [] if chosen.weight is None else [row[chosen.weight] for row in shaped]
    return Layout(
        dialect=dialect,
        width=width,
        columns=chosen,
        names=names,
        preamble=lines[:top],
        has_anchor=has_anchor,
        comment_marks=marks,
        comments_are_certain=certain,
        integer_ids=are_integers(shaped, chosen),
        declared=declared,
        options=options,
        notation=notation_of(weights, dialect.separator, options.decimal, where),
        weight_key=key,
        first_rows=shaped,
    )


class NoRowsError(InputError):
    pass


def no_edges(where: str) -> InputError:
    return NoRowsError(f"{where} has no edges. Give at least one row with a start and an end.")


def commented_header(
    comments: list[str], dialect: Dialect, width: int, options: GraphOptions
) -> Row | None:
    """The last comment above the rows, if it names their columns."""
    text = comments[-1].lstrip("#% \t") if comments else ""
    for each in (dialect, Dialect(","), Dialect(" ")):
        row = each.fields(text)
        if len(row) == width == filled(row) and _is_named(row, options):
            is_prose = " ".join(row) == text and sum(map(columns.is_header_word, row)) < width - (
                "to" in row and "from" in row
            )
            is_named = options.src or options.dst or options.weight in row
            return None if is_prose and not is_named else row
    return None


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1) or Counter(map(len, rows))
    return widths.most_common(1)[0][0] if rows else 0


def _dialect(lines: list[str], separator: str | None, options: GraphOptions, where: str) -> Dialect:
    quote = (options.quote or '"').replace("none", "")
    if separator in (None, " ") and lines and _DICT_LINE.fullmatch(lines[0]):
        return Dialect(" ", quote, braces=True)
    separator = separator or _separator(lines, quote, options, where)
    edge = "[ \t]" if separator == " " else re.escape(separator)
    in_single_quotes = re.compile(rf"(^|{edge}) *'[^']*' *($|{edge})")
    if options.quote is None and lines and all(map(in_single_quotes.search, lines[1:] or lines)):
        quote = quote if any('"' in line for line in lines) else "'"
    return Dialect(separator, quote)


def _separator(lines: list[str], quote: str, options: GraphOptions, where: str) -> str:
    tables = {
        mark: [row for line in lines if filled(row := Dialect(mark, quote).fields(line))]
        for mark in SEPARATORS
        if mark == " " or any(mark in line for line in lines)
    }
    shares = {
        mark: sum(len(row) == width > 1 for row in rows) / max(len(rows), 1)
        for mark, rows in tables.items()
        for width in [usual_width(rows)]
    }
    for mark, rows in tables.items():
        if any(_is_named(row, options) for row in rows[:_TITLE_LINES]) and shares[mark] > 0:
            return mark
    present = {
        mark: sum(len(row) > 1 for row in rows) / max(len(rows), 1) for mark, rows in tables.items()
    }
    # Ids may hold spaces, so any other mark that most lines have goes first.
    marks = [mark for mark in tables if mark != " " and present[mark] >= 0.5]
    if not marks:
        return _long_separator(lines, quote, tables[" "]) or " "
    best, words = max(marks, key=lambda mark: (present[mark], shares[mark])), tables[" "]
    if shares[" "] == 1 and usual_width(words) >= usual_width(tables[best]):
        all_numbers = all(NUMERIC.fullmatch(word) for row in words for word in row)
        if best == "\t" and (all_numbers or shares[best] < 1):
            return " "  # Tabs and spaces, mixed.
        if best == "," and len(words[0]) > 2 and not any("," in r[0] + r[1] for r in words):
            if all_numbers:
                return " "  # The commas are decimal.
            if all(NUMERIC.fullmatch(row[-1]) for row in words):
                raise InputError(
                    f"The fields of {where} may be separated by spaces or by commas, as in "
                    f"{shown(lines[0])}. Say which with --separator space or --separator ,"
                )
    return best


def _long_separator(lines: list[str], quote: str, words: list[Row]) -> str | None:
    """One that every line has. Ids may hold it too, as in std::map, if spaces do the job."""
    has_words = all(len(row) == len(words[0]) > 1 for row in words)
    for mark in _LONG_SEPARATORS:
        widths = {len(Dialect(mark, quote).fields(line)) for line in lines}
        stands_alone = all(mark in row for row in words)
        is_timed = mark == "::" and all(row[0].count(mark) > 1 for row in words)
        if len(widths) == 1 and min(widths) > 1 and (stands_alone or is_timed or not has_words):
            return mark
    return None


def _is_named(row: Row, options: GraphOptions) -> bool:
    """Whether the row holds the names that the user gave for the ends, or the usual ones."""
    given = [each for each in (options.src, options.dst) if isinstance(each, str)]
    given = [name for name in given if not name.isdigit()]
    is_given = bool(given) and all(columns.places_of(row, name) for name in given)
    return len(row) > 1 and (is_given or columns.usual_ends(row) is not None)


def _header(rows: list[Row], options: GraphOptions, marks: str, where: str) -> int | None:
    """Which row is the header. The rows above it are titles."""
    if options.header is False:
        return None
    width = usual_width(rows)
    for place, row in enumerate(rows[:_TITLE_LINES]):
        if _is_named(row, options):
            later = {text for each in rows[place + 1 :] for text in each}
            above = [each[:2] for each in rows[:place] if filled(each) == filled(row)]
            may_be_edges = any(all(map(NUMERIC.fullmatch, r)) or later & set(r) for r in above)
            if place == 0 or options.header or not (may_be_edges or later & set(row) - {""}):
                return place
    place = next((p for p, row in enumerate(rows) if len(row) == width and filled(row) > 1), 0)
    row, below = rows[place], [each for each in rows[place + 1 :] if len(each) == width]
    if options.header:
        return place
    if row[0][:1] and row[0][0] in marks:
        return None
    return place if _holds_names(row, below, options, where) else None


def is_coded_like(text: str, others: list[str]) -> bool:
    """Whether it has digits, and the form of most `others`: as u17 has that of u4, or two UUIDs."""
    form = _DIGITS.sub("0", text)
    is_long = len(text) >= _LEAST_CODE_LENGTH
    alike = sum(_DIGITS.sub("0", x) == form or (is_long and len(x) == len(text)) for x in others)
    return bool(_DIGITS.search(text)) and 2 * alike > len(others)


def _holds_names(row: Row, below: list[Row], options: GraphOptions, where: str) -> bool:
    """Whether a first row without the usual names is a header all the same."""
    names = [text for text in row if text]
    if any(NUMERIC.fullmatch(text) or text.casefold() in _NOT_NAMES for text in names):
        # pandas calls the columns of a frame without names 0, 1, 2.
        return row[0] == "" and names == [str(place) for place in range(len(row) - 1)]
    if any(map(DATE.fullmatch, names)):
        return False
    if isinstance(options.weight, str) and columns.places_of(row, options.weight):
        return True
    if not below or set(names) & {text for each in below for text in each}:
        return False
    values = ([each[place] for each in below] for place in range(filled(row)))
    typed = (all(map(form.fullmatch, each)) for each in values for form in (NUMERIC, DATE))
    if any(typed) or all(map(columns.is_header_word, names)):
        return True
    if all(len(name) == 1 for name in names) and all(len(each[0]) == 1 for each in below):
        return False
    if all(is_coded_like(text, [each[at] for each in below]) for at, text in enumerate(row[:2])):
        return False
    raise InputError(
        f"The first row of {where}, {shown(', '.join(row))}, may be a header or an edge. Say "
        "which with --header or --no-header."
    )


def _leading_comments(rows: list[Row], marks: str, above: list[str], where: str) -> int:
    """How many of the first rows are comments, though no space follows their mark."""
    width = usual_width([row for row in rows if row[0][:1] not in marks] or rows)
    for place, row in enumerate(rows):
        mark = row[0][:1]
        if not mark or mark not in marks:
            return place
        if len(row) != width:
            continue
        plain = [each for each in rows if each[0][:1] != mark]
        is_numbered = plain and all(INTEGER.fullmatch(text) for each in plain for text in each[:2])
        if is_numbered and not any(map(INTEGER.fullmatch, row[1:2])):
            continue
        others = [text for each in rows for text in each if each is not row]
        comments_differ = any(line[0] in marks.replace(mark, "") for line in above)
        if (
            comments_differ
            or row[0] in others
            or any(each[1][:1] == mark for each in rows if each[1:])
        ):
            return place
        raise InputError(
            f"The first row of {where}, {shown(', '.join(row))}, may be a comment or an edge. Say "
            f"which with --comment '{mark}' or --comment none."
        )
    return len(rows)
