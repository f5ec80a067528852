"""Sums, moments, intervals and fitted slopes. Knows nothing of SDEs."""
