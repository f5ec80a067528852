"""Reads a lattice as loops: each line once, with tables in the place of its indices."""
