"""Displays, which read public data only."""
