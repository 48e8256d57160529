"""Learned models of the plants: NARX, NARMA-L2, the thermal network and SINDyC."""
