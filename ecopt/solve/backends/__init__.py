"""The solvers, each called once on one program."""
