"""A feeder's circuit, and its limits with the network eliminated."""
