"""The methods of the solve chain."""
