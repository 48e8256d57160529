"""Agents: algorithms applied to tasks, the oracles, and their tuned gains and trained weights."""
