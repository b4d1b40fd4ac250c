"""Reductions that come before the matrix, as their gain is in the columns that are never built."""
