"""GML files, by NetworkX's reader."""

import re
from dataclasses import replace

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError
from spark_ppr.io.files.nesting import refuse_deep_nesting
from spark_ppr.io.shapes.libraries import note_unused_names, of_networkx
from spark_ppr.io.shapes.table import EdgeTable

# What other programs write and NetworkX misreads: 1e-05 as 1, and Gephi's bare "Creator Gephi".
_DIALECTS = re.compile(
    r'"[^"]*"|#.*|(?P<digits>(?<![\w.])\d+)(?=[eE][+-]?\d)|'
    r"(?P<creator>\bCreator[ \t]+[A-Za-z][^\n\[]*$)",
    re.MULTILINE,
)


def of_gml(data: bytes, options: GraphOptions, name: str) -> EdgeTable:
    """Nodes go by their labels, if all have one of their own, and else by their numbers."""
    import networkx

    refuse_deep_nesting([data.replace(b"\\", b"")], name)  # GML has no escapes.
    text = _DIALECTS.sub(_standard, data.decode())
    if not re.search(r"\bmultigraph\s+1", text):  # Or NetworkX refuses a repeated edge.
        text = re.sub(r'^((?:"[^"]*"|[^"])*?\bgraph\s*\[)', r"\1 multigraph 1 ", text, count=1)
    try:
        graph = networkx.parse_gml(text, label=None)
    except MemoryError:
        raise
    except Exception as error:  # NetworkX lets out whatever a malformed file leads to.
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"{name} is not valid GML: {reason}. Export it again.") from None
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    if len(set(labels.values())) < len(graph):
        labels = {node: str(node) for node in graph}
        has_names = any("name" in each for each in graph.nodes.values())
        note_unused_names(list(labels.values()), has_names, name)
    graph = networkx.relabel_nodes(graph, labels)
    return replace(of_networkx(graph, options, "GML"), from_text=True)


def _standard(found: re.Match[str]) -> str:
    if found["creator"] or found[0].startswith("#"):
        return ""
    # NetworkX reads a line at a time, and a string may span several.
    return re.sub(r"\s*\n\s*", " ", found[0]) + ".0" * bool(found["digits"])
