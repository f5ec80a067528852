"""The equation of a lattice that is kept as loops, in which each variable is a whole family."""
