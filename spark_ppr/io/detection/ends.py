"""Rules for whether an edge's ends are other columns than the first two."""

import re
from collections.abc import Sequence

from spark_ppr.io.columns import is_row_label
from spark_ppr.io.detection.findings import MANY_ROWS, Finding
from spark_ppr.io.text.layout import DATE, INTEGER, TIME, Layout, Row, counts_up
from spark_ppr.io.text.numbers import NUMERIC

Ends = Finding[tuple[int, int]] | None
_FORMS = {"dates": DATE, "times": TIME, "integers": INTEGER, "fractions": NUMERIC}
_NO_IDS = ("dates", "times", "fractions")
# Counts and ratings meet small ids by chance, so only longer numbers show that ids are shared.
_LEAST_ID_DIGITS = 5
_LEAST_SHARED = 0.1  # Of a column's distinct numbers. One shared name is enough.
_HALF = 0.49
# In triples, each relation serves several rows and several nodes.
_LEAST_USES_OF_A_RELATION = 2
# SIF's usual interactions, and words that name a relation but hardly a node.
_RELATIONS = re.compile(
    r"p[pdrm]|rc|cr|gl|mp|knows|follows|likes|cites|is_?a|part_of|(interacts|links)[-_ ]?(with|to)",
    re.IGNORECASE,
)


class Column:
    def __init__(self, rows: list[Row], place: int, title: str) -> None:
        self.place, self.title, self.values = place, title, [row[place] for row in rows]
        self.ids = set(self.values)
        fitting = (kind for kind, form in _FORMS.items() if all(map(form.fullmatch, self.ids)))
        self.kind = next(fitting, "text")

    def overlap(self, other: "Column") -> float:
        return len(self.ids & other.ids) / len(self.ids | other.ids)

    def shares_ids_with(self, other: "Column") -> bool:
        """Beyond chance, as the two ends of a graph do."""
        shared = self.ids & other.ids - {""}
        if self.kind == other.kind == "text":
            return not all(map(NUMERIC.fullmatch, shared))
        long = sum(len(each) >= _LEAST_ID_DIGITS for each in shared)
        is_many = long >= max(2, _LEAST_SHARED * min(len(self.ids), len(other.ids)))
        return is_many and {self.kind, other.kind} <= {"integers", "times"}


def title_of(layout: Layout) -> str:
    """What a comment just above the rows calls the first column."""
    comment = layout.preamble[-1].lstrip("#% \t") if layout.preamble and not layout.names else ""
    fields = layout.dialect.fields(comment)
    return fields[0] if len(fields) == layout.width else ""


def dates_stand_before_the_ends(first: Column, *others: Column) -> Ends:
    """A day can be a node too, but the two ends of a log name some of the same nodes."""
    ends = _could_be_ends(others)
    if (
        first.kind != "dates"
        or others[0].kind == "dates"
        or not (ends and ends[0].overlap(ends[1]))
    ):
        return None
    return _finding(f"column {first.place + 1} holds dates", (first, others[0]), ends, True)


def _could_be_ends(columns: Sequence[Column]) -> tuple[Column, Column] | None:
    """The first two that hold no dates or measures, if they are of one kind."""
    found = [each for each in columns if each.kind not in _NO_IDS]
    return (found[0], found[1]) if found[1:] and found[0].kind == found[1].kind else None


def first_column_labels_the_rows(
    first: Column, second: Column, third: Column | None = None, *_: Column
) -> Ends:
    """An export may begin with a row number or a time. So may a tree, with its nodes' numbers."""
    if third is None or second.kind != third.kind:
        return None
    is_named = is_row_label(first.title)
    if first.kind in ("dates", "times") and first.kind != second.kind:
        evidence = f"column {first.place + 1} holds {first.kind}"
    elif is_named or (counts_up(first.values) and second.overlap(third) > first.overlap(second)):
        evidence = f"column {first.place + 1} numbers the rows"
    elif counts_up(first.values) and second.kind == "text" and len(first.values) >= MANY_ROWS:
        return _finding(
            f"column {first.place + 1} numbers the rows", (first, second), (second, third), False
        )
    else:
        return None
    # A moment is no node, though a day can be.
    are_moments = first.kind == "dates" and all(":" in each for each in first.ids)
    is_clear = second.shares_ids_with(third) or (are_moments and second.kind != "fractions")
    return _finding(evidence, (first, second), (second, third), is_clear)


def middle_column_describes_the_edge(
    first: Column, second: Column, third: Column | None = None, *_: Column
) -> Ends:
    """Triples and SIF have a relation between the ends, and some lists a weight or a date."""
    if third is None or first.kind != third.kind or first.overlap(second) or second.overlap(third):
        return None
    room = min(len(second.values), len(first.ids | third.ids)) / _LEAST_USES_OF_A_RELATION
    is_relation = second.kind == "text" and len(second.ids) <= room
    is_known = all(map(_RELATIONS.fullmatch, second.ids))
    is_clear = (is_relation or second.kind in ("dates", "fractions")) and first.shares_ids_with(
        third
    )
    is_likely = first.kind == "text" or (len(first.values) >= MANY_ROWS and first.overlap(third))
    # Release 0.2.0 took the outer two for the ends on this much.
    least = 0 if first.kind == "text" else _HALF
    is_possible = "text" in (first.kind, second.kind) and first.overlap(third) > least
    if not (is_known or is_clear or is_possible or (is_relation and is_likely)):
        return None
    evidence = f"column {second.place + 1} seems to describe an edge between the other two"
    return _finding(evidence, (first, second), (first, third), is_known or is_clear)


def an_end_holds_dates_or_measures(first: Column, second: Column, *others: Column) -> Ends:
    """Days, codes such as 250.01 and numbers of ten digits can all be ids, so this only warns."""
    for odd, other in ((first, second), (second, first)):
        if odd.kind in _NO_IDS and odd.kind != other.kind:
            if odd.overlap(other):
                return None
            evidence = f"column {odd.place + 1} may hold {odd.kind}"
            if ends := _could_be_ends([first, second, *others]):
                return _finding(evidence, (first, second), ends, False)
            return Finding(
                evidence, "name the ends with --src and --dst. Naming these two ends this note"
            )
    return None


def _finding(
    evidence: str, usual: tuple[Column, Column], other: tuple[Column, Column], is_clear: bool
) -> Ends:
    src, dst = usual if is_clear else other
    flags = f"pass --src {src.place + 1} --dst {dst.place + 1}"
    return Finding(evidence, flags, (other[0].place, other[1].place) if is_clear else None)
