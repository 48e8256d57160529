"""The parts of a `CellEnsemble`: its parameters, the replay of a log, and its files."""
