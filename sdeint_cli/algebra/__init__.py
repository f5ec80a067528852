"""Abstract numbers, formulas and their derivatives. Knows nothing of SDEs or compilers."""
