"""The paper's method. `method` joins its phases `scout`, `push` and `join`."""
