"""The pipeline's memory of how it read its inputs, so that a changed export is not misread."""

import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from spark_ppr.errors import InputError
from spark_ppr.graph.ids import is_text, public_type
from spark_ppr.graph.model import CsrGraph
from spark_ppr.graph.sides import sides_of
from spark_ppr.io.reader import Reader
from spark_ppr.pipeline.manifest import Manifest

_OPTIONS = ("input_format", "separator", "header", "src", "dst", "weight")
_ACCEPT = "If that is right, run once with --accept-changes."


def of(reader: Reader, graph: CsrGraph) -> dict[str, Any]:
    sides = pa.types.is_struct(graph.ids.type) and sides_of(graph.ids)
    kinds = [side.ids.type for side in sides] if sides else [graph.ids.type]
    return reader.guesses | {"ids": " and ".join(map(_name_of, kinds)), "tables": reader.tables}


def _name_of(kind: pa.DataType) -> str:
    return (
        "integers"
        if pa.types.is_integer(kind)
        else "text"
        if is_text(kind)
        else str(public_type(kind))
    )


def require_same(
    last: Manifest, now: dict[str, Any], doubts: list[str], given: Mapping[str, Any]
) -> None:
    """The inputs must be read as in the job's `last` run, unless the `given` settings say how."""
    then, run = last.get("reading", {}), f"run {last['run_id']}"
    if given.get("accept_changes"):
        return
    settled = {*given, *["weight"] * bool(given.get("no_weight"))}
    if keys := [
        x for x in _OPTIONS if x in now and x not in settled and then.get(x, now[x]) != now[x]
    ]:
        before, after = (", ".join(_as_key(key, each[key]) for key in keys) for each in (then, now))
        raise InputError(
            f"The edges would be read differently from those of {run}: with {after}, where that "
            f"run had {before}. Check the edges, and put the right values into the config file."
        )
    # Ends that the user has named since are an answer to the change.
    are_named_anew = all(x in given for x in ("src", "dst")) and any(
        given[x] != last["options"].get(x) for x in ("src", "dst")
    )
    by_place = any(isinstance(now.get(x), int) or str(given.get(x)).isdigit() for x in _OPTIONS[3:])
    for key, what in (("columns", "The edges have {} columns"), ("ids", "The ids are {}")):
        is_changed = key in now and then.get(key, now[key]) != now[key]
        if is_changed and not are_named_anew and (by_place or key == "ids"):
            raise InputError(
                f"{what.format(now[key])}, and in {run} {what.format(then[key]).lower()}. Check "
                f"the export, and name the ends with src and dst. {_ACCEPT}"
            )
    for name, reading in now["tables"].items():
        if (before := then.get("tables", {}).get(name, reading)) != reading:
            raise InputError(
                f"The {name} would be read as {json.dumps(reading)}, and {run} read them as "
                f"{json.dumps(before)}. Check that file. {_ACCEPT}"
            )
    if doubts and "reading" not in last:
        raise InputError(
            f"{doubts[0]} The release that made {run} kept no record of how it read this, and may "
            f"have read it otherwise. {_ACCEPT}"
        )


def _as_key(key: str, value: object) -> str:
    return "no_weight = true" if value is None else f"{key} = {json.dumps(value)}"
