"""One engine for single, vector and SB3 environments, and one short file per task."""
