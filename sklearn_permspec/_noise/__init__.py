"""Noise models: what is not signal, and how to whiten it."""
