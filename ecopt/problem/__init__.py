"""What a model compiles to, and how its solution becomes a result."""
