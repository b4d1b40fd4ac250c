"""A feeder's circuit, its AC flow, and its limits and losses as rows of a program."""
