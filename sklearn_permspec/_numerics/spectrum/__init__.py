"""Frequency grids, and the scaled intensities on them at even or uneven times."""
