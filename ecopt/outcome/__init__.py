"""What a result holds, as plain data that files and reports read."""
