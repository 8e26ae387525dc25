"""Checking the guess that the first two columns are an edge's ends, against the first rows.

The two ends of a graph look alike, and usually share ids.
"""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, note, shown
from spark_ppr.io.columns import Columns
from spark_ppr.io.text.layout import INTEGER

Row = list[str]
DATE = re.compile(
    r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[/.]\d\d?[/.]\d{4})([T ]\d\d?:\d\d.*)?|\d\d?:\d\d:\d\d"
)
_KINDS = {
    "date": DATE,
    "time": re.compile(r"1\d{9}(\d{3})?"),  # In seconds or milliseconds since 1970.
    "integer": re.compile(INTEGER.pattern + r"(\.0*)?|\d\.\d+e\+\d+"),
    "fraction": re.compile(r"[+-]?\d*\.\d+([eE]-\d+)?"),
}
_NO_IDS = ("date", "time", "fraction")
_MANY_ROWS = 20


def first_rows(rows: list[Row]) -> str:
    return "; ".join(shown(", ".join(row[:8])) for row in rows[:3])


def counts_up(values: Row) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..."""
    numbers = [str(number) for number in range(len(values) + 1)]
    return len(values) > 1 and values in (numbers[:-1], numbers[1:])


class _Column:
    def __init__(self, rows: list[Row], place: int) -> None:
        self.place, self.values = place, [row[place] for row in rows]
        self.ids = set(self.values)
        kinds = Counter(
            next((kind for kind, form in _KINDS.items() if form.fullmatch(value)), "text")
            for value in self.values
        )
        if kinds["time"] < len(rows):
            kinds["integer"] += kinds.pop("time", 0)
        if kinds["fraction"]:
            kinds["fraction"] += kinds.pop("integer", 0)
        self.kind = next(iter(+kinds)) if len(+kinds) == 1 else "text"
        # GO:0005 and GO:0017 have one form, as have 1.0 and 2.5.
        self.forms = {re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", each)) for each in self.ids}

    def overlap(self, other: "_Column") -> float:
        return len(self.ids & other.ids) / len(self.ids | other.ids)


class _Doubt(NamedTuple):
    reason: str
    ends: list[_Column] | None = None  # If they are clear all the same.
    is_slight: bool = False  # Then the guess stands, with a note.


def checked(
    chosen: Columns, rows: list[Row], free: list[int], options: GraphOptions, where: str
) -> Columns:
    """`chosen`, or the columns among `free` that are clearly the ends instead."""
    if not chosen.is_guess or not rows:
        return chosen
    columns = [_Column(rows, place) for place in free[:4]]
    two_sided = options.two_sided or options.bipartite
    doubt = _holds_no_ids(columns, chosen.weight is not None)
    if not doubt and len(columns) > 2:
        doubt = _counts_rows(columns, two_sided) or (None if two_sided else _is_relation(columns))
    if not doubt:
        return chosen
    reason, ends, is_slight = doubt
    if not ends and not is_slight:
        raise InputError(
            f"It is not clear which columns of {where} are an edge's two ends, since {reason}. It "
            f"begins {first_rows(rows)}. Name them with src and dst (--src, --dst)."
        )
    src, dst = (each.place for each in ends or columns[:2])
    why = f"since {reason}" if ends else f"though {reason}. If they are not, give --src and --dst"
    note(f"Columns {src + 1} and {dst + 1} of {where} are read as the ends, {why}.")
    return replace(chosen, src=src, dst=dst)


def _holds_no_ids(columns: list[_Column], has_weights: bool) -> _Doubt | None:
    first, second, *others = columns
    for odd, other in ((first, second), (second, first)):
        is_alike = other.kind == odd.kind or odd.overlap(other)
        is_alike = is_alike or (odd.kind == "fraction" and odd.forms == other.forms)
        if odd.kind not in _NO_IDS or is_alike:
            continue
        if odd is first and odd.kind == "time" and other.kind == "text" and not others:
            continue  # Ids of ten digits, beside names.
        # Numbers of ten digits, and codes such as 250.01, may be ids after all. Ids recur.
        recurs = odd.kind == "time" and len(odd.values) >= max(2 * len(odd.ids), 4)
        rest = [each for each in columns if each.kind not in _NO_IDS][:2]
        # Small counts and ratings meet some small ids by chance.
        least = 0.5 if odd.kind == "time" and odd is second else 0
        if len(rest) == 2 and rest[0].kind == rest[1].kind and rest[0].overlap(rest[1]) > least:
            return _Doubt(f"column {odd.place + 1} holds {odd.kind}s", rest)
        if odd.kind == "date":
            return _Doubt(f"column {odd.place + 1} holds dates")
        lacks_nothing = not others and (odd is first or has_weights)
        if recurs or lacks_nothing:
            return _Doubt(f"column {odd.place + 1} may hold {odd.kind}s", is_slight=True)
        return _Doubt(f"column {odd.place + 1} holds {odd.kind}s")
    return None


def _counts_rows(columns: list[_Column], two_sided: bool) -> _Doubt | None:
    (first, second, third), count = columns[:3], len(columns[0].values)
    if not counts_up(first.values) or second.kind != third.kind:
        return None
    reason = f"column {first.place + 1} counts the rows"
    if second.kind == "text":
        is_index = first.values[0] == "0" and count >= _MANY_ROWS
        is_clear = second.overlap(third) or two_sided or is_index
        return _Doubt(reason, [second, third] if is_clear else None)
    if second.kind != "integer" or second.ids | third.ids <= {"0", "1"}:
        return None
    if second.overlap(third) >= 0.5 and count > 2:
        if not first.overlap(second):
            return _Doubt(reason, [second, third])
        is_unclear = second.overlap(third) > first.overlap(second) and count > 3
    else:
        is_unclear = _MANY_ROWS <= count < 3 * len(third.ids) and first.overlap(second) < 0.5
    return _Doubt(reason) if is_unclear else None


def _is_relation(columns: list[_Column]) -> _Doubt | None:
    (first, second, third), count = columns[:3], len(columns[0].values)
    if first.kind != third.kind or (first.forms >= second.forms and not first.forms & third.forms):
        return None
    reason = f"column {second.place + 1} may be a relation between the other two"
    is_few = len(second.ids) < len(third.ids) and len(second.ids) < count
    is_rare = count >= _MANY_ROWS and 5 * len(second.ids) <= min(count, len(third.ids))
    is_clear = is_unclear = False
    if first.kind == "text" and not first.overlap(second) and not second.overlap(third):
        is_clear = first.overlap(third) > 0
        is_unclear = is_rare or (is_few and len(second.ids) == 1)
    elif first.kind == "integer" and second.kind == "text" and is_few:
        is_clear = first.overlap(third) >= 0.5 and (is_rare or len(second.ids) <= 2)
        is_unclear = is_rare or first.overlap(third) >= 0.5
    elif first.kind == second.kind == "integer":
        is_unclear = is_rare and first.overlap(third) > 0.3 > 2 * first.overlap(second)
    if is_clear:
        return _Doubt(reason, [first, third])
    return _Doubt(reason) if is_unclear else None
