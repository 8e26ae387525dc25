"""Writing results and prepared graphs."""
