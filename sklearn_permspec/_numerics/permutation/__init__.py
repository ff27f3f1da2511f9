"""Shuffles, the null distribution and the p-value."""
