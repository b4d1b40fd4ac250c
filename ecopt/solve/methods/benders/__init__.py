"""Benders decomposition over sizes."""
