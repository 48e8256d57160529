"""The protocol, its runner, statistics, stored results and reports."""
