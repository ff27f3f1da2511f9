"""Counting sinusoids and removing them."""
