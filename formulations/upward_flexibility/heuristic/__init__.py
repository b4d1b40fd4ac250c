"""The six-step heuristic of Burgio et al. (2021), in numpy and with no solver."""
