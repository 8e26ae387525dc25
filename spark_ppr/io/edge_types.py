"""Kinds of edges, each with a weight of its own."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.errors import InputError, listed, shown, suggestion
from spark_ppr.graph.edges import Piece
from spark_ppr.graph.ids import as_text, plain

_LISTED = 30


def _by_text(type_weights: Mapping[Any, float]) -> dict[str, float]:
    """Kinds are compared as text, since a flag cannot say that 1 is a number."""
    return {
        str(kind).lower() if isinstance(kind, bool) else str(kind): float(weight)
        for kind, weight in type_weights.items()
    }


def weigh(piece: Piece, kinds: pa.Array, type_weights: Mapping[Any, float]) -> None:
    if piece.faults:
        return
    factors, texts = _by_text(type_weights), as_text(plain(kinds), "type_column")
    places = pc.index_in(texts, pa.array(factors, texts.type)).fill_null(-1).to_numpy()
    weights = np.array([*factors.values(), 1.0])[places]
    with np.errstate(over="ignore"):  # The build refuses what has overflowed.
        piece.weights = weights if piece.weights is None else weights * piece.weights
    named = [list(factors)[place] for place in np.unique(places[places >= 0])]
    piece.kinds = named + texts.unique().drop_null()[:_LISTED].to_pylist()


def refuse_unknown(found: Iterable[str], type_weights: Mapping[Any, float], where: str) -> None:
    kinds = sorted(set(found))
    for kind in _by_text(type_weights):
        if kind not in kinds:
            more = ", ..." * (len(kinds) >= _LISTED)
            raise InputError(
                f"No edge of {where} has the kind {shown(kind)}. It has "
                f"{', '.join(listed([each]) for each in kinds[:_LISTED]) or 'none'}{more}."
                f"{suggestion(kind, kinds) or ' Give weights to these alone.'}"
            )
