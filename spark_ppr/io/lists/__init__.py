"""The tables beside the edges: nodes, sources, targets, seeds and pairs.

`containers` and `text` make one `table` of whatever is given, and `roles` gives its columns their
roles. The graph is the witness. A column is used, or it is named.
"""
