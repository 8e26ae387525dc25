"""The parser of delimited text."""
