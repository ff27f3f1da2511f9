"""Steady sinusoids: their fit, their curve, and the loop that counts them."""
