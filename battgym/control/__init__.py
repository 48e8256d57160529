"""Control and estimation algorithms that know no plant."""
