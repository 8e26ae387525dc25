"""Notes about options that were given, and cannot change the result."""

from collections.abc import Iterable

from spark_ppr.errors import note
from spark_ppr.io.reader import is_path
from spark_ppr.methods.base import Method
from spark_ppr.query.query import Query
from spark_ppr.query.selection import ALL

_OF_TEXT = "separator", "header", "comment", "quote"
_WITHOUT_LINES = "parquet", "orc", "json", "delta", "graphml", "gml"


def note_about_reading(query: Query, input_format: str | None) -> None:
    """`input_format` is that in which the edges were found, if they are a file."""
    if not is_path(query.edges) or input_format in _WITHOUT_LINES:
        _note(query, _OF_TEXT, "the edges are not lines of text")
    if not query.options.get("type_weights"):
        _note(query, ["type_column"], "no type_weights say what the kinds weigh")
    if query.kind.graph_options.two_sided:
        why = "users and items are always kept apart, and walks go both ways"
        _note(query, ["undirected", "bipartite", "self_loops"], why)


def note_about_question(query: Query) -> None:
    given = query.options
    if given.get("targets") is None:
        _note(query, ["unknown_targets"], "no targets are given")
    lists = query.sources, given.get("targets"), given.get("personalization")
    if all(each is None or each is ALL for each in lists):
        _note(query, ["unknown_sources"], "no node is named")
    if {"reset_probability", "degree_penalty"} <= given.keys():
        _note(query, ["tune"], "reset_probability and degree_penalty are both given")


def note_about_method(query: Query, method: type[Method], is_chosen: bool) -> None:
    """`is_chosen` by the planner, which may take a method that samples on another day."""
    why = f"the method is '{method.name}'"
    if method.name != "adaptive":
        _note(query, ["calibration", "trials"], f"{why}, and not 'adaptive'")
    if not (method.randomized or is_chosen):
        names = ["failure_probability"] + ["seed"] * (not query.options.get("tune"))
        _note(query, names, f"{why}, which samples no walks")


def _note(query: Query, names: Iterable[str], why: str) -> None:
    for name in (name for name in names if name in query.options):
        if any(name in query.group(group).changed() for group in query.kind.groups):
            note(f"{name} has no effect, since {why}. Leave it out.")
