"""All that knows PySpark: running stages, shipping, reading tables, files, sessions."""
