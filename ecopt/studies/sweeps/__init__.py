"""One scenario solved at many values of its keys."""
