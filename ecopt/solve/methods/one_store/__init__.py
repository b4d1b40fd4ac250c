"""One store behind one meter: dynamic programming, or a least-cost flow where it has wear segments."""
