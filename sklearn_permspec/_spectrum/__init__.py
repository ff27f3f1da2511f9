"""The permutation-spectrum test, as a function and as a selector."""
