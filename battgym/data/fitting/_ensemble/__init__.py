"""The fit of the plating task's model, as an ensemble of cells that all explain the logs."""
