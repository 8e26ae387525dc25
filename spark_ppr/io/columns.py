"""Which columns hold an edge's ends and weight, for text files and tables alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, doubt, listed, shown, suggestion

# In order of preference, as `folded` spells them.
_USUAL_ENDS = """
    src:dst startid:endid source:target from:to src:dest source:destination origin:destination
    origin:dest source:dest src:tgt src:target source:dst source:sink start:end node1:node2
    nodea:nodeb id1:id2 v1:v2 u:v head:tail parent:child sender:receiver sender:recipient
    user:item user:product user:movie follower:followee follower:followed citing:cited
    caller:callee subject:object user1:user2 source:node set:node name:node
"""
_PAIRS = [tuple(pair.split(":")) for pair in _USUAL_ENDS.split()]
_OF_SEEDS = 3  # The last pairs are those of seed sets.
_USERS = "user customer client member visitor buyer reader listener reviewer session shopper"
_ITEMS = """
    item product movie film book song track artist article game business video sku asin isbn
    stockcode listing
"""
_KIND_WORDS = ("type", "kind", "relation", "relationship", "label", "edgetype", "interaction")
_OTHER_WORDS = """
    id node nodeid vertex seed seeds sources targets nodes ids name label person friend customer
    account page author paper actor airport left right time timestamp date type index relation row
"""
_WEIGHT_WORDS = {
    "weight",
    "weights",
    "w",
    "count",
    "value",
    "score",
    "rating",
    "amount",
    "strength",
    "combinedscore",
}
_SIGN_WORDS = ("sign", "polarity", "sentiment", "linksentiment", "trust")
_HEADER_WORDS = {word for pair in _PAIRS for word in pair if len(word) > 2}
_HEADER_WORDS |= set(_OTHER_WORDS.split()) | _WEIGHT_WORDS - {"w"}
_HEADER_WORDS |= {*_USERS.split(), *_ITEMS.split()}
_TWINS = re.compile(r"(\w*(?:protein|gene|interactor|entity|drug))(?:1 \1[2]|a \1b)")
_ROW_LABEL = re.compile(r"\w*(interaction|edge|link|row|record|event|transaction)(id|no)|index")
_ID_SUFFIXES = ("", "id", "node", "nodeid", "vertex", "name")


@dataclass(frozen=True)
class Columns:
    """Places from 0."""

    src: int
    dst: int
    weight: int | None
    kind: int | None = None  # Only if the kinds have weights.
    # Whether both ends were taken for their position alone.
    is_guess: bool = field(default=False, compare=False)

    @property
    def places(self) -> list[int]:
        return [each for each in (self.src, self.dst, self.weight, self.kind) if each is not None]

    def as_options(self, names: Sequence[str] | None, width: int) -> dict[str, str | int | None]:
        places = {"src": self.src, "dst": self.dst, "weight": self.weight}
        return {"columns": width} | {
            role: None if place is None else (names[place] if names else "") or place + 1
            for role, place in places.items()
        }

    def describe(self, names: Sequence[str] | None) -> str:
        def label(place: int) -> str:
            return shown(names[place]) if names else f"column {place + 1}"

        weight = "no weights" if self.weight is None else f"weight {label(self.weight)}"
        kinds = "" if self.kind is None else f", kinds in {label(self.kind)}"
        return f"{label(self.src)} to {label(self.dst)}, {weight}{kinds}"


def folded(name: str) -> str:
    """A name without case, spaces, punctuation, a Neo4j id space, or a type as in user:token."""
    name = re.sub(
        r"\(.*\)$|(?<=.):(double|float|int|long|string|token)$", "", name.strip().casefold()
    )
    return re.sub(r"[\W_]", "", name.rpartition(":")[2] if name.endswith("_id") else name)


def is_header_word(name: str) -> bool:
    return any(folded(name).removesuffix(suffix) in _HEADER_WORDS for suffix in _ID_SUFFIXES)


def usual_ends(names: Sequence[str]) -> tuple[int, int] | None:
    words = [folded(name) for name in names]
    for first, second in _PAIRS:
        for suffix in _ID_SUFFIXES:
            if words.count(first + suffix) == words.count(second + suffix) == 1:
                return words.index(first + suffix), words.index(second + suffix)
    # Further back, such twins are more likely to describe an edge than to be its ends.
    at = int(len(names) > 2 and is_row_label(names[0]))
    return (at, at + 1) if _TWINS.fullmatch(" ".join(words[at : at + 2])) else None


def is_row_label(name: str) -> bool:
    return bool(_ROW_LABEL.fullmatch(folded(name)))


def user_and_item(names: Sequence[str]) -> tuple[int, int] | None:
    """The columns that are evidently the one of users and the one of items."""
    found = []
    for words in (_USERS.split(), _ITEMS.split()):
        # A column of ids goes before one of names.
        fitting = (
            [place for place, name in enumerate(names) if folded(name) in spelled]
            for suffix in ("id", "", "name")
            for spelled in [{word + suffix for word in words}]
        )
        found.append(next(filter(None, fitting), []))
    return (found[0][0], found[1][0]) if list(map(len, found)) == [1, 1] else None


def is_weight_word(name: str) -> bool:
    return folded(name) in _WEIGHT_WORDS


def kind_among(names: Sequence[str], options: GraphOptions, where: str) -> str | int | None:
    """The column or attribute of the edges' kinds, if they are asked for."""
    if options.type_column is not None or not options.type_weights:
        return options.type_column
    if len(evident := [name for name in names if folded(name) in _KIND_WORDS]) != 1:
        raise InputError(
            f"It is not clear where {where} has the edges' kinds. Name the column with type_column "
            "(--type-column)."
        )
    return evident[0]


def places_of(names: Sequence[str], name: str) -> list[int]:
    """The columns called exactly `name`, or else those that are but for case and punctuation."""
    exact = [place for place, each in enumerate(names) if each == name]
    near = [place for place, each in enumerate(names) if folded(each) == folded(name) != ""]
    return exact or near


def find(names: Sequence[str] | None, width: int, wanted: str | int, role: str, where: str) -> int:
    """The place of the column `wanted`: a name, or a position from 1."""
    given = f"{role}={shown(wanted)}"
    places = places_of(names, wanted) if names and isinstance(wanted, str) else []
    if len(places) > 1:
        raise InputError(f"{given} fits several columns of {where}. Give its position, from 1.")
    if places:
        return places[0]
    if re.fullmatch(r"[0-9]{1,9}", str(wanted)) and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    if not names:
        raise InputError(
            f"{given} is not a column of {where}, which has no header. Give a position from 1 to "
            f"{width}, or --header if the first row holds names."
        )
    hint = suggestion(str(wanted), names)
    raise InputError(f"{given} is not a column of {where}, which has {listed(names)}.{hint}")


def choose(
    names: Sequence[str] | None,
    usable: list[int],
    options: GraphOptions,
    where: str,
    declared_weight: int | None = None,
) -> Columns:
    """The columns that `options` name, or else the evident ones among the `usable` places."""
    width = len(names) if names else max(usable, default=-1) + 1
    named = {"src": options.src, "dst": options.dst, "weight": options.weight}
    named["type_column"] = kind_among(names or [], options, where)
    src, dst, weight, kind = (
        None if wanted is None else find(names, width, wanted, role, where)
        for role, wanted in named.items()
    )
    if weight is None and not options.no_weight:
        weight = declared_weight
    usual = usual_ends(names or [])
    if options.two_sided and (not usual or folded((names or [])[usual[0]]) != "src"):
        usual = user_and_item(names or []) or usual
    if names and usual and src is None and dst is None:
        others = [place for place in usable if place not in (*usual, weight, kind)]
        _note_rivals(names, *usual, others, where)
    is_guess = src is None and dst is None and not usual
    if src is None or dst is None:
        free = [place for place in usable if place not in (src, dst, weight, kind)]
        if usual and src in (None, usual[0]) and dst in (None, usual[1]):
            free = [place for place, known in zip(usual, (src, dst), strict=True) if known is None]
        elif names:
            free = [place for place in free if not is_index(names[place])]
            if len(free) > [src, dst].count(None):
                free = [place for place in free if not is_weight_word(names[place])]
        needed = [src, dst].count(None)
        if len(free) < needed or (names and len(free) > needed):
            has = listed(names) if names else f"only {len(usable)} column"
            raise InputError(
                f"It is not clear which columns of {where} are an edge's two ends: it has {has}. "
                "Name them with src and dst (--src, --dst)."
            )
        src = free.pop(0) if src is None else src
        dst = free.pop(0) if dst is None else dst
    if len(set(places := Columns(src, dst, weight, kind).places)) < len(places):
        roles = "src, dst and weight" if kind is None else "src, dst, weight and type_column"
        raise InputError(f"{roles} must be different columns of {where}.")
    return Columns(src, dst, weight, kind if options.type_weights else None, is_guess)


def is_index(name: str) -> bool:
    """What pandas calls its index when it saves a frame, or reads one that was so saved."""
    return name in ("", "Unnamed: 0", "__index_level_0__")


def note_unused_weight(names: Sequence[str], columns: Columns, options: GraphOptions) -> bool:
    """Returns whether a column earned a note."""
    unused = [name for place, name in enumerate(names) if place not in columns.places]
    for name in unused if columns.weight is None and not options.no_weight else []:
        if folded(name) in _SIGN_WORDS:
            note_signs(shown(name))
            return True
        if is_weight_word(name):
            doubt(
                f"Column {shown(name)} is not used. If it is a weight, pass it as --weight; if "
                "not, pass --no-weight."
            )
            return True
    return False


def note_signs(label: str) -> None:
    doubt(
        f"Column {label} is not used, so a negative edge counts like any other. To drop those, "
        f"pass --weight {label} --min-weight 0; to keep them, --no-weight."
    )


def _note_rivals(names: Sequence[str], src: int, dst: int, free: list[int], where: str) -> None:
    """Another column that could be an end, under a header that names more than two."""
    words = [folded(name) for name in names]
    rivals = [
        (at, role)
        for pair in _PAIRS[:-_OF_SEEDS]
        for at in free
        for role, own in enumerate(pair)
        if words[at] == own and words[(dst, src)[role]] == pair[1 - role]
    ]
    # In tf,target,source, the last says where a row came from.
    if src > dst and dst - 1 in free and not _describes_an_edge(names[dst - 1]):
        rivals.append((dst - 1, 0))
    for at, role in rivals[:1]:
        end, flag = names[(src, dst)[role]], ("--src", "--dst")[role]
        doubt(
            f"{where} has two columns that could be an edge's {('start', 'end')[role]}, and "
            f"{shown(end)} is taken. Pass {flag} {shown(end)} if that is right, or else {flag} "
            f"{shown(names[at])}."
        )


def _describes_an_edge(name: str) -> bool:
    known = (*_KIND_WORDS, "id", "time", "timestamp", "date", "row")
    return is_index(name) or is_row_label(name) or is_weight_word(name) or folded(name) in known
