"""One series under its terms, on the scale of its values or of their logs."""
