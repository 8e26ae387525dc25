"""Features and labels, propagated to every node."""
