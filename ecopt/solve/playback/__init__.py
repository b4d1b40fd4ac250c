"""A back-test: each window is planned on a forecast, played on the true program, and settled."""
