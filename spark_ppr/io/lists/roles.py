"""Which column of a table has which role: by its name, or else by its values and its place."""

import re
from dataclasses import dataclass, replace
from typing import Any, Literal

import pyarrow as pa

from spark_ppr.errors import InputError, doubt, listed, log
from spark_ppr.io import columns
from spark_ppr.io.lists.table import Column, Table, Witness
from spark_ppr.io.text.layout import INTEGER, TIME

Found = dict[str, Column]

# The vocabulary, as `columns.folded` spells it, in order of preference.
_SEEDS = ("node", "nodeid", "seed", "seedid")
_IDS = ("id", *_SEEDS[:2])
_ENDS = ("source", "target", "vertex", *_SEEDS[2:])
_SETS = ("query", "queryid", "qid", "set", "setid", "seedset")
_WEIGHTS = ("confidence", "probability", "prob", "prior", "importance", "relevance", "similarity")
_REMARK = re.compile(r"(note|comment|remark|description|label|title|reason)s?")
_CLASS = re.compile(r"label|class|group|category|cluster|topic")
_NO_WEIGHT = re.compile(r".*(time|stamp|date|day|year|rank|position|order|index|id)|ts|pos|age")


@dataclass(frozen=True)
class TableKind:
    """What an argument takes."""

    name: str
    ids: dict[str, tuple[str, ...]]  # Each role that holds ids, and the names that it goes by.
    # Whether a column may name seed sets, with another for their weights: only if it is called so?
    sets: Literal["no", "if named", "yes"] = "no"
    is_open: bool = False  # Whether its ids need not be in the graph.
    values: Literal["", "label", "features"] = ""  # What it has beside each id.
    is_two_sided: bool = False  # Whether its pairs are of a user and an item.

    @property
    def takes_sets(self) -> bool:
        return self.sets != "no"

    @property
    def most_columns(self) -> int:
        return 3 if self.takes_sets or self.values == "label" else 2


NODES = TableKind("nodes", {"id": (*_IDS, *_ENDS)}, is_open=True)
TARGETS = TableKind("targets", {"id": (*_IDS, "target", "dst", "item", "itemid", *_ENDS)})
SOURCES = TableKind("sources", {"id": (*_IDS, *_ENDS, "src", "user", "userid")}, "if named")
SEEDS = TableKind("seeds", {"id": _SEEDS}, "yes")
PERSONALIZATION = TableKind("personalization", {"id": _SEEDS}, "yes")
PAIRS = TableKind("pairs", {"source": ("item",), "target": ("similaritem",)})
EXCLUDED = replace(PAIRS, name="excluded pairs")
LABELS = TableKind("labels", {"id": _IDS}, values="label")
FEATURES = TableKind("features", {"id": _IDS}, values="features")
_SCORES = ("ppr", "score", "rank")  # Of our own results, which may come back as pairs.


def of_interactions(kind: TableKind, ends: list[Any]) -> TableKind:
    """Pairs of a user and an item, whose columns may be called like the `ends` of the edges."""
    words = [(columns.folded(end),) if isinstance(end, str) else () for end in ends]
    return replace(kind, ids=dict(zip(kind.ids, words, strict=True)), is_two_sided=True)


def is_known(name: str) -> bool:
    return columns.folded(name) in (*_SETS, *_SEEDS, *_WEIGHTS) or columns.is_header_word(name)


def names_ids(some: list[Column], kind: TableKind) -> bool:
    return any(_called(words, some) for words in (*kind.ids.values(), _IDS))


def assign(table: Table, kind: TableKind, graph: Witness) -> Found:
    found = _by_name(table.columns, kind) if len(table.columns) > 1 else {}
    is_placed = not kind.ids.keys() <= found.keys()
    if is_placed:
        found |= _by_values(table, _free(table, found), kind, graph, "set" in found)
    if kind.sets == "yes":
        _complete_seeds(table, found, is_placed)
    if kind.sets == "if named" and "set" not in found:
        found.pop("weight", None)
    if kind is LABELS:
        _complete_labels(table, found)
    unused = _free(table, found)
    is_a_result = len(kind.ids) > 1 and _called(_SCORES[:1], unused)
    if len(table.columns) > 1 or table.is_text:
        how = [f"{role} in {column}" for role, column in found.items()]
        how += [f"not used: {', '.join(map(str, unused))}"] * bool(unused)
        log.info("%s is read as %s: %s.", table.where, kind.name, "; ".join(how))
    for column in (x for x in unused if not (is_a_result and x.word in _SCORES)):
        if could := _could_be(column, found, kind, graph, is_placed):
            used = " and ".join(str(found[role]) for role in kind.ids)
            doubt(
                f"{table.where} is read by {used}, and {column} is not used. {could} Else drop it."
            )
    return found


def reading_of(table: Table, found: Found) -> dict[str, Any]:
    """What must stay the same from one run of a pipeline to the next."""
    reading: dict[str, Any] = {role: x.name or x.place + 1 for role, x in found.items()}
    reading |= {} if table.has_names else {"columns": len(table.columns)}
    return reading | {"format": "text" if table.is_text else "table"}


def _free(table: Table, found: Found) -> list[Column]:
    return [column for column in table.columns if column not in found.values()]


def _called(words: tuple[str, ...], among: list[Column]) -> Column | None:
    return next((column for word in words for column in among if column.word == word), None)


def _weighs(column: Column) -> bool:
    return columns.is_weight_word(column.name) or column.word in _WEIGHTS


def _by_name(every: list[Column], kind: TableKind) -> Found:
    own = [column for column in every if not column.is_beside]
    names = [column.name for column in own]
    places = columns.user_and_item(names) if kind.is_two_sided else None
    ends = [own[place] for place in places or columns.usual_ends(names) or ()]
    if len(kind.ids) > 1:
        called = [x for words in kind.ids.values() if (x := _called(words, own))]
        return dict(zip(kind.ids, called if len(set(called)) == 2 else ends, strict=False))
    found = {"id": _called(kind.ids["id"], own)}
    if kind.takes_sets:
        seeds = _called(_SEEDS, own)
        sets = _called(("source", *_SETS) if seeds else _SETS, every)
        found = {"set": sets, "id": seeds if sets and seeds else found["id"]}
        if kind.sets == "yes" and ends and not sets:
            found = {"set": ends[0], "id": ends[1]}
        weights = (x for x in own if _weighs(x) and x not in found.values())
        found["weight"] = min(weights, key=lambda x: x.word != "weight", default=None)
    return {role: column for role, column in found.items() if column}


def _by_values(
    table: Table, free: list[Column], kind: TableKind, graph: Witness, has_sets: bool
) -> Found:
    """The columns that hold the graph's ids. If none does, the usual ones, whose ids then fail."""
    needed, own = len(kind.ids), [column for column in free if not column.is_beside]
    own = [x for x in own if not _weighs(x)] if needed > 1 and len(own) > needed else own
    if len(own) == len(free) == needed or (needed > 1 and len(own) == needed):
        return dict(zip(kind.ids, own, strict=True))
    if kind.sets == "yes" and not has_sets and len(own) > 1:
        if len(table.columns) == 2 and _are_weighed(table, kind, graph):
            return {"id": own[0]}
        own[:2] = own[1::-1]  # The seeds usually follow their sets.
        if (len(own) == 2 or not table.has_names) and graph.share(own[0].head):
            return {"id": own[0]}
    shares = {column: graph.share(column.head) for column in (*own, *free)}
    holders = [x for x in shares if shares[x] > 0.5] or [x for x in shares if shares[x] > 0]
    holders = [x for x in holders if x in own] if set(holders) & set(own) else holders
    if named := _called((*_IDS, *_ENDS), holders) if needed == 1 else None:
        return {"id": named}
    if len(holders) < needed and (not table.has_names or len(own) == needed):
        holders = own
    if len(holders) < needed or (table.has_names and len(holders) > needed):
        has = listed(x.name for x in table.columns) if table.has_names else "only one"
        names = "them source and target" if needed > 1 else "that of the ids node"
        raise InputError(
            f"It is not clear which columns hold the {kind.name}. {table.where} has {has}: call "
            f"{names}."
        )
    return dict(zip(kind.ids, holders, strict=False))


def _are_weighed(table: Table, kind: TableKind, graph: Witness) -> bool:
    """Whether two columns without known names are seeds and weights, and not sets and seeds."""
    first, second = table.columns
    if not (second.holds_numbers and graph.share(first.head)):
        return False
    share, has_integer_ids = graph.share(second.head), graph.ids_are(pa.types.is_integer)
    if not all(map(INTEGER.fullmatch, second.texts)) and has_integer_ids:
        return True
    if first.repeats or not share or kind is PERSONALIZATION:
        return not share or (has_integer_ids and not first.repeats)
    # Whatever works as sets and their seeds is read so.
    is_weighed = share < 1 and graph.share(first.head) == 1 and not graph.skips_unknown
    doubt(
        f"The rows of {table.where} are read as "
        f"{'seeds and their weights' if is_weighed else 'sets and their seeds'}, by {first} and "
        f"{second}. A header says which is meant: node,weight or query,node."
    )
    return is_weighed


def _complete_seeds(table: Table, found: Found, is_placed: bool) -> None:
    """The sets' names stand before the seeds, and the weights after them."""
    seeds, free = found["id"], _free(table, found)
    before = [x for x in free if x.place < seeds.place and _may_name_sets(x)]
    after = [x for x in free if x.place > seeds.place]
    inferred = {"set": before[0]} if len(before) == 1 and "set" not in found else {}
    # Text has had any last column under source,node for its weights since release 0.1.0.
    is_free = "set" not in found or (table.is_text and found["set"].word not in _SETS)
    if is_free and "weight" not in found and after and (len(after) == 1 or not table.has_names):
        is_other = _NO_WEIGHT.fullmatch(after[0].word) or _CLASS.fullmatch(after[0].word)
        is_other = is_other or _REMARK.fullmatch(after[0].word)
        if after[0].holds_numbers and not (is_other or all(map(TIME.fullmatch, after[0].texts))):
            inferred["weight"] = after[0]
    for role, column in inferred.items():
        if column.name and column.word not in ("source", "name"):
            what, name = ("sets' names", "query") if role == "set" else ("weights", "weight")
            doubt(
                f"{table.where} has the {what} in {column}, by its place. If so, call it {name}. "
                "Else drop it."
            )
    found |= inferred


def _complete_labels(table: Table, found: Found) -> None:
    """Without names, a label follows the node, and a weight follows the label."""
    free = _free(table, found)
    for weight in [x for x in free if _weighs(x)][:1] if table.has_names else free[1:2]:
        found["weight"] = weight
    free = _free(table, found)
    label = _called(("label",), free) or next((x for x in free if _CLASS.fullmatch(x.word)), None)
    if not (label or len(free) == 1):
        raise InputError(
            f"It is not clear which column holds the labels. {table.where} has "
            f"{', '.join(map(str, table.columns))}: give it the columns node and label."
        )
    found["label"] = label or free[0]


def features_in(table: Table, graph: Witness) -> tuple[Column, list[Column]]:
    """The column of the nodes, and all others. Their values cannot tell them apart."""
    first, ids = table.columns[0], _called(("node", *_IDS, "vertex"), table.columns)
    if ids is None and (first.is_beside or not table.has_names) and graph.share(first.head):
        ids = first
        if not (table.has_names or table.is_text):
            doubt(
                f"{table.where} has its nodes in {ids}. If that is a feature, give a NumPy array."
            )
    if ids is None or len(table.columns) < 2:
        has = ", ".join(map(str, table.columns[:5])) + ", ..." * (len(table.columns) > 5)
        raise InputError(
            f"{table.where} has {has}. Give it a column called node, and columns of numbers."
        )
    others = [column for column in table.columns if column is not ids]
    log.info("%s is read as features: ids in %s, and %s more.", table.where, ids, len(others))
    for column in (x for x in others if x.word in (*_IDS, "vertex") or x.is_beside):
        doubt(f"{table.where} has its nodes in {ids}, so {column} is a feature. Else drop it.")
    return ids, others


def _may_name_sets(column: Column) -> bool:
    are_times = all(map(TIME.fullmatch, column.texts))
    are_measures = column.holds_numbers and not all(map(INTEGER.fullmatch, column.texts))
    return not (are_times or are_measures or _REMARK.fullmatch(column.word))


def _could_be(
    column: Column, found: Found, kind: TableKind, graph: Witness, is_placed: bool
) -> str:
    """Advice, if the unused `column` could fill a role."""
    share, ids = graph.share(column.head), [found[role] for role in kind.ids]
    is_astray = share > 0 and not any(graph.share(each.head) for each in ids)
    advice = []
    if share > 0.5 or is_astray or (is_placed and len(ids) > 1):
        only = ", and no id that is used is on any edge" * is_astray
        names = " and ".join(kind.ids) if len(ids) > 1 else "node" if kind.sets == "yes" else "id"
        advice += [f"It may hold ids{only}: for those, make it the column called {names}."]
    may_name_sets = column.repeats or is_placed or _CLASS.fullmatch(column.word)
    if kind.takes_sets and kind is not PERSONALIZATION and "set" not in found and may_name_sets:
        advice += ["For a seed set of each of its values, call it query."]
    if (
        kind is PERSONALIZATION
        and not column.holds_numbers
        and len(set(column.texts)) > 1
        and column.repeats
    ):
        advice += ["A personalization is one set: for several, use personalized_pagerank (run)."]
    takes_weights = kind.sets == "yes" or kind is LABELS or "set" in found
    if takes_weights and "weight" not in found and column.holds_numbers:
        advice += [f"If it weighs the {'labels' if kind is LABELS else 'seeds'}, call it weight."]
    elif _weighs(column) and not takes_weights and not kind.is_open and len(ids) == 1:
        advice += ["For weighted seeds, use seed sets, --seeds-file or personalization."]
    return " ".join(advice)
