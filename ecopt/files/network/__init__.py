"""Feeders from tables of lines and from pandapower."""
