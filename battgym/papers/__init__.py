"""The published experiments, re-run."""
