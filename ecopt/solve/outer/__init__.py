"""The methods that reduce what was asked to linear programs with one objective."""
