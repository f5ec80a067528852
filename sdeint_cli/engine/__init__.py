"""Noise, the implicit solver, and the kernels that advance batches of paths."""
