"""Handing an object or a file to the reader of its shape."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError
from spark_ppr.io import objects
from spark_ppr.io.columns import usual_ends
from spark_ppr.io.detection import rules
from spark_ppr.io.files.decoding import Decoder, document
from spark_ppr.io.files.inputs import Input
from spark_ppr.io.shapes import adjacency, arrays, dense, gml, graphml, libraries, metis, pajek
from spark_ppr.io.shapes.table import EdgeTable
from spark_ppr.io.text import parser
from spark_ppr.io.text.layout import Layout

_DOCUMENTS = {"graphml": graphml.of_graphml, "gml": gml.of_gml, "pajek": pajek.of_pajek}
SHAPED_FORMATS = {"text", "adjacency", "matrix", "sif", "metis", *_DOCUMENTS}


def of_object(edges: Any, options: GraphOptions) -> EdgeTable | None:
    """None for a table of edges."""
    if objects.is_a(edges, "pandas", "DataFrame") and _is_matrix(edges, options):
        labels = [objects.array_of(axis.to_numpy(), "The labels") for axis in edges.axes]
        return arrays.of_matrix(edges.fillna(0).to_numpy(float), options, (labels[0], labels[1]))
    if objects.is_table(edges):
        return None
    if objects.is_a(edges, "networkx", "Graph"):
        return libraries.of_networkx(edges, options)
    if objects.is_a(edges, "igraph", "Graph"):
        return libraries.of_igraph(edges, options)
    if objects.is_sparse(edges):
        return arrays.of_matrix(edges, options)
    if hasattr(type(edges), "__array__") and not objects.is_a(edges, "pandas", "Series"):
        return arrays.of_array(np.asarray(edges), options)
    if type(edges).__module__ == "networkx.classes.reportviews" and "Edge" in type(edges).__name__:
        return arrays.of_rows(libraries.rows_of_view(edges), options)
    if isinstance(edges, list | tuple | set | zip):
        return arrays.of_rows(list(edges), options)
    if isinstance(edges, Mapping):
        return arrays.of_mapping(edges, options)
    kind = f"{type(edges).__module__.partition('.')[0]}.{type(edges).__name__}"
    raise InputError(
        f"Edges of type {kind.removeprefix('builtins.')} cannot be read in process. Give a path, a "
        "pandas, Polars or Arrow table, a matrix, a list of pairs, or a graph of spark_ppr, "
        "NetworkX or igraph. Spark's DataFrames go to the functions of spark_ppr itself."
    )


def _is_matrix(frame: Any, options: GraphOptions) -> bool:
    is_numbers = all(kind.kind in "biuf" for kind in frame.dtypes)
    if options.src or options.dst or options.weight or not is_numbers:
        return False
    # Without names, a table of edges may be square by chance.
    is_named = not objects.is_a(frame.index, "pandas", "RangeIndex")
    is_square = frame.index.equals(frame.columns) and is_named
    is_pivot = frame.index.name is not None and frame.columns.name is not None
    is_edges = usual_ends(objects.column_names(frame)) or not (is_named or len(frame.columns) > 3)
    return options.input_format == "matrix" or is_square or (is_pivot and not is_edges)


def of_file(source: Input, options: GraphOptions) -> EdgeTable | Layout:
    """For rows of edges just their layout, since each engine has its own way to read those."""
    store, name, decoder = source.store, source.name, Decoder(options.encoding)
    if source.format in _DOCUMENTS:
        data = document(store, _only(source), None if source.format == "graphml" else decoder)
        return replace(
            _DOCUMENTS[source.format](data, options, name), guesses={"input_format": source.format}
        )
    head = parser.head_of(source, options)
    layout = rules.layout_of(head, source.format, options, name)
    if isinstance(layout, Layout):
        return layout

    def blocks(path: str) -> Iterator[bytes]:
        yield from decoder.blocks(store, path)
        decoder.summary(name)

    if isinstance(layout, dense.Grid):
        return dense.of_grid(blocks(_only(source)), layout, options, name)
    if isinstance(layout, metis.Metis):
        return metis.of_metis(blocks(_only(source)), layout, options, name)
    return adjacency.of_lists((blocks(file.path) for file in source.files), layout, options, name)


def _only(source: Input) -> str:
    if len(source.files) > 1:
        raise InputError(f"{source.name} holds several files, each a whole graph. Name one.")
    return source.files[0].path
