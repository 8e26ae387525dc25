"""What the known edge-list formats declare in their first lines or their header."""

import re
from dataclasses import replace

from spark_ppr.errors import InputError, shown
from spark_ppr.graph.sides import SPACES
from spark_ppr.io.columns import folded
from spark_ppr.io.text.layout import Declared

DIRECTIONS = ["directed", "undirected", "mutual", ""]
_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+(\w+)\s*$")
_MATRIX_MARKET = re.compile(r"%%?MatrixMarket\b(.*)", re.IGNORECASE)
_ID_SPACE = re.compile(r":(?:START|END)_ID\((.*)\)", re.IGNORECASE)


def by_banner(lines: list[str], where: str) -> Declared | None:
    """Matrix Market and KONECT name themselves in the first of the lines that are not blank."""
    if found := _KONECT.match(lines[0]):
        spaces = SPACES if found[1] == "bip" else None
        weight = None if found[2] == "unweighted" else 2
        return Declared("KONECT", found[1] != "asym", weight, spaces)
    if found := _MATRIX_MARKET.match(lines[0]):
        kind = " ".join(found[1].lower().split())
        if not re.fullmatch(r"matrix coordinate (pattern|integer|real) (general|symmetric)", kind):
            raise InputError(
                f"{where} is a Matrix Market file of kind {shown(kind)}. Only coordinate matrices "
                "are graphs: pattern, integer or real, and general or symmetric."
            )
        size = next((line for line in lines if not line.startswith("%")), "")
        if not re.fullmatch(r"\s*(\d{1,18}\s+){2}\d{1,18}\s*", size, re.ASCII):
            raise InputError(f"{where} needs the line 'rows columns entries', not {shown(size)}.")
        rows, columns, entries = map(int, size.split())
        weight, spaces = None if "pattern" in kind else 2, None if rows == columns else SPACES
        shape = rows, columns, entries
        return Declared("Matrix Market", "symmetric" in kind, weight, spaces, shape=shape)
    return None


def by_header(names: list[str], rows: list[list[str]]) -> Declared:
    """Gephi, Neo4j and Neptune are known by their columns."""
    words = [folded(name) for name in names]
    if {"source", "target", "type"} <= set(words):
        place = words.index("type")
        kinds = {row[place].casefold() for row in rows if len(row) > place}
        if kinds & set(DIRECTIONS[:3]):
            weight = words.index("weight") if "weight" in words else None
            return Declared("Gephi", weight=weight, direction_column=place)
    if {"startid", "endid"} <= set(words) and ":" in names[words.index("startid")]:
        found = [_ID_SPACE.search(names[words.index(end)]) for end in ("startid", "endid")]
        first, second = (
            each[1] if each else side for each, side in zip(found, SPACES, strict=True)
        )
        is_two = any(found) and first != second
        return replace(Declared("Neo4j"), spaces=(first, second) if is_two else None)
    return Declared("Neptune" if "~from" in names else "text")
