"""Checking the guess that the first two columns are an edge's ends, against the first rows.

The two ends of a graph look alike, and usually share ids.
"""

import re
from collections import Counter
from dataclasses import replace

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

    def overlap(self, other: "_Column") -> float:
        return len(self.ids & other.ids) / len(self.ids | other.ids)

    @property
    def counts_rows(self) -> bool:
        numbers = [str(number) for number in range(len(self.values) + 1)]
        return len(self.values) > 1 and self.values in (numbers[:-1], numbers[1:])


def checked(
    chosen: Columns, rows: list[Row], free: list[int], options: GraphOptions, where: str
) -> Columns:
    """`chosen`, or the columns among `free` that are clearly the ends instead."""
    if not chosen.is_guess or not rows:
        return chosen
    candidates = [_Column(rows, place) for place in free[:4]]
    verdict = _judge(candidates, options.two_sided or options.bipartite)
    if verdict is None:
        return chosen
    reason, ends = verdict
    if ends is None:
        raise InputError(
            f"It is not clear which columns of {where} are an edge's two ends, since {reason}. It "
            f"begins {first_rows(rows)}. Name them with src and dst (--src, --dst)."
        )
    src, dst = (each.place for each in ends)
    note(f"Columns {src + 1} and {dst + 1} of {where} are read as the ends, since {reason}.")
    return replace(chosen, src=src, dst=dst)


def _judge(columns: list[_Column], two_sided: bool) -> tuple[str, list[_Column] | None] | None:
    """Why the first two are in doubt, and the ends if they are clear."""
    first, second, *others = columns
    for odd, other in ((first, second), (second, first)):
        if odd.kind in _NO_IDS and other.kind != odd.kind and not odd.overlap(other):
            if odd.kind == "time" and other.kind == "text" and not others:
                continue  # Ids of ten digits, beside names.
            rest = [each for each in columns if each.kind not in _NO_IDS][:2]
            is_clear = len(rest) == 2 and rest[0].kind == rest[1].kind and rest[0].overlap(rest[1])
            return f"column {odd.place + 1} holds {odd.kind}s", rest if is_clear else None
    if not others:
        return None
    third, count = others[0], len(first.values)
    if first.counts_rows and second.kind == third.kind:
        reason = f"column {first.place + 1} counts the rows"
        if second.kind == "text":
            is_clear = second.overlap(third) or two_sided or not first.values[0].strip("0")
            return reason, [second, third] if is_clear else None
        if second.kind == "integer" and second.overlap(third) >= 0.5 and count > 2:
            if not first.overlap(second):
                return reason, [second, third]
            if second.overlap(third) > first.overlap(second) and count > 3:
                return reason, None
        elif second.kind == "integer" and count >= _MANY_ROWS and 3 * len(third.ids) > count:
            return (reason, None) if first.overlap(second) < 0.5 else None
    if two_sided or first.kind != third.kind:
        return None
    reason = f"column {second.place + 1} may be a relation between the other two"
    is_few = len(second.ids) < len(third.ids) and len(second.ids) < count
    is_rare = count >= _MANY_ROWS and 5 * len(second.ids) <= min(count, len(third.ids))
    if first.kind == "text" and not first.overlap(second) and not second.overlap(third):
        if first.overlap(third):
            return reason, [first, third]
        return (reason, None) if is_rare or (is_few and len(second.ids) == 1) else None
    if first.kind == "integer" and second.kind == "text" and is_few:
        if first.overlap(third) >= 0.5 and (is_rare or len(second.ids) <= 2):
            return reason, [first, third]
        return (reason, None) if is_rare or first.overlap(third) >= 0.5 else None
    if first.kind == second.kind == "integer" and is_rare:
        return (reason, None) if first.overlap(third) > 0.3 > 2 * first.overlap(second) else None
    return None
