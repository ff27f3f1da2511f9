"""Turning what users pass into float columns, a time axis and checked options."""
