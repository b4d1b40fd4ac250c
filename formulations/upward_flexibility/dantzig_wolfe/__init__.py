"""Dantzig–Wolfe decomposition over homes that meet only in their summed service."""
