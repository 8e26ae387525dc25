"""Graphs in other shapes than rows of edges. Each file turns one shape into an `EdgeTable`."""
