"""Whole cycles: their test, their fit, their curve, and the loop that counts them."""
