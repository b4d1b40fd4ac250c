"""The stateful LP, which is solved again from its last basis with only the rows and segments that act."""
