"""What a method must answer, in node numbers: the sources, the error budget and the row filter."""
