"""Drive cycles, readers of measured logs, and cell fitting."""
