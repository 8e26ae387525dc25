"""The graphs of NetworkX and igraph. The attribute `weight` counts, and is 1 where it is absent."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, doubt, shown
from spark_ppr.io.columns import is_weight_word, kind_among
from spark_ppr.io.objects import array_of, by_place, is_a
from spark_ppr.io.shapes.table import EdgeTable, refuse_two_sided


def own_nodes(graph: Any) -> pa.Array | None:
    """The ids in the library's order, if `graph` is one of theirs."""
    if is_a(graph, "networkx", "Graph"):
        return array_of(graph.nodes, "The graph's nodes")
    if not is_a(graph, "igraph", "Graph"):
        return None
    if not graph.is_named():
        return pa.array(np.arange(graph.vcount()))
    if len(set(names := graph.vs["name"])) < len(names) or None in names:
        raise InputError("The graph's vertices must all have different names, or none any.")
    return array_of(names, "The vertices' names")


def of_networkx(graph: Any, options: GraphOptions, how: str = "NetworkX") -> EdgeTable:
    src, dst, data = list(zip(*graph.edges(data=True), strict=True)) or ([], [], [])
    nodes: pa.Array = own_nodes(graph)

    def attribute(key: Any, absent: Any, what: str) -> pa.Array:
        return array_of([each.get(key, absent) for each in data], what)

    ends = [pa.array(src, nodes.type), pa.array(dst, nodes.type)]
    keys = list(set().union(*data))
    return of_attributes(ends, nodes, keys, attribute, graph.is_directed(), options, how)


def rows_of_view(view: Any) -> list[Any]:
    """Of `graph.edges`, where a multigraph has each edge's key in third place."""
    has_keys = "Multi" in type(view).__name__ and bool(view.keys)
    return [(*edge[:2], *edge[3:]) for edge in view] if has_keys else list(view)


def note_weight_of_none(graph: Any) -> None:
    """NetworkX and igraph take it to mean "no weights". Here it has always been the default."""
    is_weighted = is_a(graph, "igraph", "Graph") and graph.is_weighted()
    if is_weighted or (
        is_a(graph, "networkx", "Graph") and any("weight" in x for *_, x in graph.edges(data=True))
    ):
        doubt("With weight=None the attribute 'weight' still counts. no_weight=True ignores it.")


def note_unused_names(ids: list[str], has_names: bool, name: str) -> None:
    """igraph writes its vertices' numbers as their ids, and their names as an attribute."""
    if has_names and all(each.removeprefix("n") == str(place) for place, each in enumerate(ids)):
        doubt(
            f"The nodes of {name} go by their ids, such as {shown(ids[0])}, and not by their "
            "attribute 'name'. For the names, load the file with igraph and pass that graph."
        )


def of_igraph(graph: Any, options: GraphOptions) -> EdgeTable:
    nodes: pa.Array = own_nodes(graph)
    ends = list(map(nodes.take, np.array(graph.get_edgelist(), np.int64).reshape(-1, 2).T))
    keys = graph.es.attributes()

    def attribute(key: Any, absent: Any, what: str) -> pa.Array:
        values = array_of(graph.es[key], what)  # igraph has None for what is absent.
        return values.fill_null(pa.scalar(absent).cast(values.type))

    return of_attributes(ends, nodes, keys, attribute, graph.is_directed(), options, "igraph")


def of_attributes(
    arrays: list[pa.Array],
    nodes: pa.Array,
    keys: list[Any],
    attribute: Callable[[Any, Any, str], pa.Array],
    is_directed: bool,
    options: GraphOptions,
    how: str,
) -> EdgeTable:
    refuse_two_sided(options, f"A graph from {how}")
    names = sorted(key for key in keys if isinstance(key, str))
    kind = kind_among(names, options, "the graph")
    for role, key in (("weight", options.weight), ("type_column", kind)):
        if key is not None and key not in keys:
            raise InputError(f"{role}={shown(key)} is not an attribute of any edge of the graph.")
    if not options.no_weight and (key := options.weight or "weight") in keys:
        arrays.append(attribute(key, 1, "The weights"))
    elif not options.no_weight and (unused := list(filter(is_weight_word, names))):
        doubt(
            f"The attribute {shown(unused[0])} is not used. If it is a weight, pass it as --weight."
        )
    if options.type_weights:
        arrays.append(attribute(kind, None, "The kinds"))
    options = replace(options, undirected=options.undirected or not is_directed, bipartite=False)
    return EdgeTable(by_place(arrays).to_batches(), how, options, [nodes])
