"""Physics: pure functions and parameter sets. Positive current charges."""
