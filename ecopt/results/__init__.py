"""Results and studies of several, with their bills and their repeated audit."""
