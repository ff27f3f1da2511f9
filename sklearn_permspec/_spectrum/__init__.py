"""The permutation-spectrum test, for one series or as a selector."""
