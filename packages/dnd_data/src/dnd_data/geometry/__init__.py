"""Directions, filters and gaps, on plain NumPy arrays."""
