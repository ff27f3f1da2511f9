"""Counting and removing sinusoids. The method is in loop.py."""
