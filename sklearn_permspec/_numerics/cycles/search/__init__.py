"""The best next term, and whether it is real."""
