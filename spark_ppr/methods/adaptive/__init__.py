"""The paper's method. `method` has the dataflow; `scout`, `push` and `join` are its phases."""
