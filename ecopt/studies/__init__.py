"""Studies of a formulation: uncertainty, back-tests, fair shares and sweeps."""
